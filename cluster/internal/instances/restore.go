package instances

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"os"
	"reflect"
	"slices"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/quota"
	"github.com/otnode/otnode/cluster/internal/router"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/durable"
	"github.com/otnode/otnode/internal/format/backup"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/idempotency"
	"github.com/otnode/otnode/internal/ident"
	"github.com/otnode/otnode/internal/spool"
)

// restore is one call of Restore. The backup stays on disk, and no large image is read whole.
type restore struct {
	*Service
	file         io.ReaderAt
	contents     backup.Contents
	limits       *backup.Limits
	skipExisting bool

	tenants map[string]catalog.Tenant
	// fates has each name of the backup.
	fates map[catalog.Name]fate
	// exempt has the tenants that were over their quotas when the backup was made.
	exempt map[string]bool
	// inMemory is the most bytes of an image that are read whole.
	inMemory int64
}

// fate is what a restore does about an instance.
type fate int

const (
	absent   fate = iota // the backup does not have it
	toCreate             // its name is free
	restored             // an earlier try at this restore has made it
	skipped              // another instance has its name
)

func (s *Service) Restore(ctx context.Context, source io.Reader, skipExisting bool, limits *backup.Limits) (wire.Backup, error) {
	// The next start sweeps this file away, if a crash leaves it.
	file, err := os.CreateTemp(s.SpoolDir, "restore-*"+durable.Unfinished)
	if err != nil {
		return wire.Backup{}, wire.Refusal(err)
	}
	defer os.Remove(file.Name())
	defer file.Close()
	contents, err := backup.Read(io.TeeReader(source, file), limits)
	if err != nil {
		return wire.Backup{}, wire.Refusal(err)
	}
	r := &restore{
		Service: s, file: file, contents: contents, limits: limits, skipExisting: skipExisting,
		fates: map[catalog.Name]fate{}, exempt: map[string]bool{}, inMemory: spool.InMemory,
	}
	if err := r.check(ctx); err != nil {
		return wire.Backup{}, wire.Refusal(err)
	}
	report, err := r.commit(ctx)
	if err != nil {
		return wire.Backup{}, wire.Refusal(err)
	}
	return report, nil
}

func nameOf(in backup.Stored) catalog.Name { return catalog.Name{Tenant: in.Tenant, Instance: in.Name} }

// check finds all that would refuse the restore, and changes nothing.
func (r *restore) check(ctx context.Context) (err error) {
	r.tenants, err = tenantsOf(r.contents.Header)
	if err != nil {
		return err
	}
	if err := r.limits.Hold(copiesAtOnce * r.inMemory); err != nil {
		return err
	}
	if err := retry(ctx, r.Router.Sync); err != nil {
		return err
	}
	if err := r.checkTokens(ctx); err != nil {
		return err
	}
	added := map[string]wire.Usage{}
	for _, in := range r.contents.Instances {
		fate, err := r.fateOf(in)
		if fate == toCreate {
			err = cmp.Or(r.checkFits(in), ctx.Err())
		}
		if fate == toCreate && err == nil {
			err = r.checkImage(ctx, in)
			added[in.Tenant] = catalog.Tally(added[in.Tenant], catalog.Exactly(in.Shape), +1)
		}
		if err != nil {
			return in.Refuse(err)
		}
		r.fates[nameOf(in)] = fate
	}
	for _, tenant := range slices.Sorted(maps.Keys(added)) {
		if refusal := r.checkQuota(ctx, tenant, added[tenant]); refusal != nil {
			return wire.Errorf(refusal.Code, "cannot restore tenant %s, so nothing was restored: %v", tenant, refusal)
		}
	}
	return r.limits.Hold(copiesAtOnce * r.inMemory)
}

func tenantsOf(header backup.Header) (map[string]catalog.Tenant, error) {
	tenants := map[string]catalog.Tenant{}
	for name, record := range header.Tenants {
		var t catalog.Tenant
		if err := ident.CheckName("tenant", name); err != nil {
			return nil, err
		}
		err := json.Unmarshal(record, &t)
		if err = cmp.Or(err, wire.CheckQuota(t.Quota)); err != nil {
			return nil, wire.Errorf(engine.InvalidRequest, "the backup's record of tenant %s is malformed: %v", name, err)
		}
		tenants[name] = catalog.Tenant{Version: t.Version, Quota: t.Quota}
	}
	return tenants, nil
}

func (r *restore) fateOf(in backup.Stored) (fate, error) {
	if _, ok := r.tenants[in.Tenant]; !ok || r.fates[nameOf(in)] != absent {
		return absent, wire.Errorf(engine.InvalidRequest, "the backup has it twice, or lacks its tenant")
	}
	if err := errors.Join(ident.CheckName("instance name", in.Name), checkCopies(in.Copies)); err != nil {
		return absent, err
	}
	existing, _ := r.Catalog.Lookup(in.Tenant, in.Name)
	if existing == nil || existing.Phase != catalog.Ready {
		return toCreate, nil
	}
	entry, err := r.entryOf(in)
	if err != nil {
		return absent, err
	}
	switch ticket, err := nameOf(in).TicketFrom("", in.Copies, entry.Size(), entry.Reader()); {
	case err != nil:
		return absent, err
	case ticket.Request == existing.Ticket.Request:
		return restored, nil
	case r.skipExisting:
		return skipped, nil
	}
	return absent, wire.Errorf(wire.AlreadyExists, "an instance of that name exists; delete it first, or restore with --skip-existing")
}

// entryOf returns the log entry that restores an instance, with no more than inMemory of it in memory.
func (r *restore) entryOf(in backup.Stored) (router.Entry, error) {
	image := in.Image.In(r.file)
	start := make([]byte, min(image.Size(), r.inMemory))
	if _, err := io.ReadFull(image, start); err != nil {
		return router.Entry{}, err
	}
	entry := router.Entry{Start: fsm.RestoreEntry(start)}
	if rest := image.Size() - r.inMemory; rest > 0 {
		entry.Rest = io.NewSectionReader(image, r.inMemory, rest)
	}
	return entry, nil
}

// checkFits refuses an instance that too few nodes have the budget for.
func (r *restore) checkFits(in backup.Stored) error {
	if _, err := quota.Choices(catalog.Exactly(in.Shape), r.Limits.Memory, release.Latest); err != nil {
		return err
	}
	members := slices.DeleteFunc(r.Catalog.Members(), func(m catalog.Member) bool { return !m.Active() })
	copies, memory := min(in.Copies, len(members)), in.Shape.Memory()
	if len(slices.DeleteFunc(members, func(m catalog.Member) bool { return m.Memory < memory })) < copies {
		return wire.Errorf(engine.LimitExceeded, "it needs an estimated %d bytes of memory on each of %d node(s); raise --memory-budget", memory, copies)
	}
	return nil
}

// checkImage refuses an image that cannot be loaded, or that the cluster's format cannot carry.
func (r *restore) checkImage(ctx context.Context, in backup.Stored) error {
	if err := retry(ctx, func(ctx context.Context) error { return r.load(ctx, in) }); err != nil {
		return err
	}
	if in.Image.Size > r.inMemory {
		// Before format 3, a leader must be sent the whole image at once.
		if err := r.Require(ctx, release.Format3, "an image of this size"); err != nil {
			if r.limits.Fits(in.Image.Size) != nil {
				return err
			}
			r.inMemory = in.Image.Size
		}
	}
	var format [1]byte
	if _, err := in.Image.In(r.file).Read(format[:]); err != nil {
		return err
	}
	return cmp.Or(r.Require(ctx, fsm.FormatOf(format[:]), "its image"), r.allowSize(ctx, engine.Shape{}, in.Shape))
}

// load loads an image to see that it is sound. That takes the instance's memory, from the replicas' budget.
func (r *restore) load(ctx context.Context, in backup.Stored) error {
	giveBack, err := r.Replicas.Borrow(ctx, max(in.Shape.Memory(), 2*in.Image.Size))
	if err != nil {
		return err
	}
	defer giveBack()
	shape, result, err := fsm.CheckFrom(in.Image.In(r.file))
	if err == nil && (shape != in.Shape || result.Version != in.Version) {
		err = errors.New("it is not what its description says")
	}
	if err != nil {
		return wire.Errorf(engine.InvalidRequest, "its image cannot be read: %v", err)
	}
	return nil
}

// checkQuota refuses a restore that would take a tenant over the quota that it will have. A quota
// may have been set below a tenant's usage, so one that only gets back what it had is exempt.
func (r *restore) checkQuota(ctx context.Context, tenant string, more wire.Usage) *engine.Error {
	t, instances := r.Catalog.Holdings(tenant)
	if t.TakesQuota(tenant) {
		t.Quota = r.tenants[tenant].Quota
	}
	with := func(held wire.Usage) *engine.Error {
		total := wire.Usage{Instances: held.Instances + more.Instances, Points: held.Points + more.Points, Memory: held.Memory + more.Memory}
		return cmp.Or(t.CheckCount(total), t.CheckSize(total))
	}
	if with(t.Reserved()) == nil {
		return nil
	}
	foreign := func(in catalog.Instance) bool {
		fate := r.fates[catalog.Name{Tenant: tenant, Instance: in.Name}]
		return fate == absent || fate == skipped
	}
	asSaved := reflect.DeepEqual(t.Quota, r.tenants[tenant].Quota) && !slices.ContainsFunc(instances, foreign)
	if asSaved && r.Require(ctx, release.Format3, "a tenant over its quota") == nil {
		r.exempt[tenant] = true
		return nil
	}
	return with(r.Quota.Usage(ctx, instances))
}

func (r *restore) commit(ctx context.Context) (report wire.Backup, err error) {
	if _, err := r.CommitTenants(ctx, catalog.Command{Tenants: r.tenants}); err != nil {
		return report, err
	}
	report = wire.Backup{Time: r.contents.Time, Tenants: len(r.tenants), Instances: len(r.contents.Instances)}
	report.Tokens, err = r.commitTokens(ctx)
	if err != nil {
		return report, err
	}
	work := newCopiers(ctx)
	for _, in := range r.contents.Instances {
		if r.fates[nameOf(in)] != toCreate {
			report.Skipped++
			continue
		}
		work.start(in.Shape.Memory(), func(ctx context.Context) error {
			if err := r.create(ctx, in); err != nil {
				return wire.Errorf(wire.CodeOf(err), "the restore stopped at %s/%s; run it again to go on: %v", in.Tenant, in.Name, err)
			}
			return nil
		})
	}
	return report, work.wait()
}

func (r *restore) create(ctx context.Context, in backup.Stored) error {
	entry, err := r.entryOf(in)
	if err != nil {
		return err
	}
	first := creation{
		name: nameOf(in), shape: in.Shape, copies: in.Copies, entry: entry, key: idempotency.OrRandom(""),
		restored: true, exempt: r.exempt[in.Tenant],
	}
	return retry(ctx, func(ctx context.Context) error {
		_, err := r.establish(ctx, first)
		return err
	})
}

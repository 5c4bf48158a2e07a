package instances

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"math"
	"os"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/quota"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/durable"
	"github.com/otnode/otnode/internal/format/backup"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/idempotency"
	"github.com/otnode/otnode/internal/ident"
)

func (s *Service) Restore(ctx context.Context, source io.Reader, skipExisting bool, limits *backup.Limits) (wire.Backup, error) {
	// The next start sweeps this file away, if a crash leaves it.
	spool, err := os.CreateTemp(s.SpoolDir, "restore-*"+durable.Unfinished)
	if err != nil {
		return wire.Backup{}, wire.Refusal(err)
	}
	defer os.Remove(spool.Name())
	defer spool.Close()
	header, count, err := backup.Read(io.TeeReader(source, spool), limits, nil)
	if err != nil {
		return wire.Backup{}, wire.Refusal(err)
	}
	again := func(visit func(backup.Instance, []byte) error) error {
		_, _, err := backup.Read(io.NewSectionReader(spool, 0, math.MaxInt64), nil, visit)
		return err
	}
	tenants, err := tenantsOf(header)
	if err == nil {
		err = retry(ctx, s.Router.Sync)
	}
	// skip holds each name of the backup, and whether to skip it.
	skip, added := map[catalog.Name]bool{}, map[string]wire.Usage{}
	if err == nil {
		err = again(func(in backup.Instance, image []byte) error {
			if err := s.checkRestore(ctx, in, image, tenants, skip, skipExisting); err != nil {
				return in.Refuse(err)
			}
			if !skip[catalog.Name{Tenant: in.Tenant, Instance: in.Name}] {
				added[in.Tenant] = catalog.Tally(added[in.Tenant], catalog.Exactly(in.Shape), +1)
			}
			return ctx.Err()
		})
	}
	if err == nil {
		err = s.checkQuotas(ctx, tenants, added)
	}
	if err == nil {
		_, err = s.CommitTenants(ctx, catalog.Command{Tenants: tenants})
	}
	if err != nil {
		return wire.Backup{}, wire.Refusal(err)
	}

	report := wire.Backup{Time: header.Time, Tenants: len(tenants), Instances: count}
	work, ctx := errgroup.WithContext(ctx)
	work.SetLimit(copiesAtOnce)
	err = again(func(in backup.Instance, image []byte) error {
		if name := (catalog.Name{Tenant: in.Tenant, Instance: in.Name}); skip[name] {
			report.Skipped++
		} else {
			work.Go(func() error { return s.restoreInstance(ctx, name, in, image) })
		}
		return ctx.Err()
	})
	if failure := work.Wait(); failure != nil || err != nil {
		return wire.Backup{}, wire.Refusal(errors.Join(failure, err))
	}
	return report, nil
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
		tenants[name] = t
	}
	return tenants, nil
}

func (s *Service) checkRestore(ctx context.Context, in backup.Instance, image []byte, tenants map[string]catalog.Tenant, skip map[catalog.Name]bool, skipExisting bool) error {
	name := catalog.Name{Tenant: in.Tenant, Instance: in.Name}
	_, twice := skip[name]
	if _, ok := tenants[in.Tenant]; !ok || twice {
		return wire.Errorf(engine.InvalidRequest, "the backup has it twice, or lacks its tenant")
	}
	if err := errors.Join(ident.CheckName("instance name", in.Name), checkCopies(in.Copies)); err != nil {
		return err
	}
	if existing, _ := s.Catalog.Lookup(in.Tenant, in.Name); existing != nil && existing.Phase == catalog.Ready {
		if skip[name] = skipExisting || existing.Ticket.Request == name.Ticket("", in.Copies, fsm.RestoreEntry(image)).Request; skip[name] {
			return nil
		}
		return wire.Errorf(wire.AlreadyExists, "an instance of that name exists; delete it first, or restore with --skip-existing")
	}
	skip[name] = false
	if _, err := quota.Choices(catalog.Exactly(in.Shape), s.Limits.Memory); err != nil {
		return err
	}
	members := slices.DeleteFunc(s.Catalog.Members(), func(m catalog.Member) bool { return !m.Active() })
	copies, memory := min(in.Copies, len(members)), in.Shape.Memory()
	if len(slices.DeleteFunc(members, func(m catalog.Member) bool { return m.Memory < memory })) < copies {
		return wire.Errorf(engine.LimitExceeded, "it needs an estimated %d bytes of memory on each of %d node(s); raise --memory-budget", memory, copies)
	}
	shape, result, err := fsm.Check(image)
	if err == nil && (shape != in.Shape || result.Version != in.Version) {
		err = errors.New("it is not what its description says")
	}
	if err != nil {
		return wire.Errorf(engine.InvalidRequest, "its image cannot be read: %v", err)
	}
	return cmp.Or(s.Require(ctx, max(fsm.FormatOf(image), release.Format1), "its image"), s.allow(ctx, s.sizeFeature(engine.Shape{}, in.Shape)))
}

// checkQuotas refuses a restore that would take a tenant over the quota that it will have.
func (s *Service) checkQuotas(ctx context.Context, saved map[string]catalog.Tenant, added map[string]wire.Usage) error {
	for _, name := range slices.Sorted(maps.Keys(added)) {
		t, instances := s.Catalog.Holdings(name)
		if t.TakesQuota(name) {
			t.Quota = saved[name].Quota
		}
		with := func(held wire.Usage) *engine.Error {
			more := added[name]
			total := wire.Usage{Instances: held.Instances + more.Instances, Points: held.Points + more.Points, Memory: held.Memory + more.Memory}
			return cmp.Or(t.CheckCount(total), t.CheckSize(total))
		}
		if with(t.Reserved()) == nil {
			continue
		}
		if refusal := with(s.Quota.Usage(ctx, instances)); refusal != nil {
			return wire.Errorf(refusal.Code, "cannot restore tenant %s, so nothing was restored: %v", name, refusal)
		}
	}
	return nil
}

func (s *Service) restoreInstance(ctx context.Context, name catalog.Name, in backup.Instance, image []byte) error {
	entry, key := fsm.RestoreEntry(image), idempotency.OrRandom("")
	err := retry(ctx, func(ctx context.Context) error {
		_, err := s.establish(ctx, name, in.Shape, in.Copies, entry, key)
		return err
	})
	if err != nil {
		return wire.Errorf(wire.CodeOf(err), "the restore stopped at %s/%s; run it again to go on: %v", in.Tenant, in.Name, err)
	}
	return nil
}

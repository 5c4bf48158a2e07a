package instances

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/router"
	"github.com/otnode/otnode/internal/format/backup"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/spool"
)

// BackupOptions says what a backup holds.
type BackupOptions struct {
	// Tenant, unless empty, is the only one.
	Tenant string
	// Stale reads each instance from any one replica.
	Stale bool
	// Tokens adds the hashes of the tenants' tokens.
	Tokens bool
}

// BackupMemory is what a backup holds, however large its instances are: for each that it is
// copying, a few buffers between one disk and the next.
const BackupMemory = copiesAtOnce * 4 * spool.InMemory

func (s *Service) Backup(ctx context.Context, out io.Writer, options BackupOptions) error {
	tenant, stale := options.Tenant, options.Stale
	// A catalog that has not been current since the start may lack any instance.
	if !stale || !s.Router.Synced() {
		if err := s.Router.Sync(ctx); err != nil {
			return err
		}
	}
	if options.Tokens {
		// Before that format no restore takes them, and a revocation leaves no mark to keep one from coming back.
		if err := s.Require(ctx, release.Format3, "a backup with tokens"); err != nil {
			return err
		}
	}
	instances := slices.DeleteFunc(s.Catalog.Instances(), func(in catalog.Instance) bool {
		return in.Phase != catalog.Ready || tenant != "" && in.Tenant != tenant
	})
	catalog.SortByName(instances)
	header := backup.Header{Time: time.Now().UTC(), Tenants: map[string]json.RawMessage{}}
	for name, t := range s.Catalog.Tenants() {
		if tenant != "" && name != tenant {
			continue
		}
		record, err := json.Marshal(t)
		if err != nil {
			return wire.Refusal(err)
		}
		header.Tenants[name] = record
	}
	if len(header.Tenants) == 0 {
		return catalog.NoTenant(tenant)
	}

	var tokens [][]catalog.Token
	if options.Tokens {
		tokens = s.tokensToSave(header)
	}
	for _, list := range tokens {
		header.Tokens += len(list)
	}

	w := backup.NewWriter(out, header)
	for _, list := range tokens {
		w.AddTokens(list)
	}
	var writing sync.Mutex
	work := newCopiers(ctx)
	for _, in := range instances {
		work.start(in.Reservation.Memory, func(ctx context.Context) error {
			var image router.Image
			err := retry(ctx, func(ctx context.Context) (err error) {
				image, err = s.Router.Export(ctx, &in, stale)
				return err
			})
			if errors.Is(err, router.ErrGone) {
				return nil
			} else if err != nil {
				return wire.Errorf(wire.CodeOf(err), "cannot back up %s/%s: %v", in.Tenant, in.Name, err)
			}
			defer image.Data.Close()
			writing.Lock()
			defer writing.Unlock()
			return w.Add(backup.Instance{Tenant: in.Tenant, Name: in.Name, Copies: in.Copies, Shape: image.Shape, Version: image.Version}, image.Data.Reader())
		})
	}
	failure := work.wait()
	if err := cmp.Or(failure, w.Finish(failure)); err != nil {
		return &wire.Reported{Err: err}
	}
	return nil
}

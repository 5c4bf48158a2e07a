package snapshot

import (
	"context"

	"github.com/cockroachdb/pebble"

	"github.com/otnode/otnode/internal/sched/wait"
)

// compactFrom is the size from which a replaced snapshot is compacted away. Pebble would keep its
// chunks for a long time, since no later key overwrites them. Smaller ones share their tables with
// later writes, and so go in its ordinary compactions.
const compactFrom = 1 << 20

// compactLater has the space of the deleted chunks under a prefix returned to the file system.
func (s *Store) compactLater(prefix string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.garbage = append(s.garbage, prefix)
	wait.Signal(s.hasGarbage)
}

// compactGarbage runs until Close.
func (s *Store) compactGarbage(ctx context.Context) {
	for wait.For(ctx, s.hasGarbage) {
		s.mu.Lock()
		prefixes := s.garbage
		s.garbage = nil
		s.mu.Unlock()
		for _, prefix := range prefixes {
			if ctx.Err() != nil {
				return
			}
			d := s.current()
			start, end := span(prefix)
			// The store reports its own failure, and Pebble drops the chunks in the end.
			_ = s.write(d, func() error { return d.Compact(start, end, false) })
		}
	}
}

// deleter removes the files that Pebble has done with. Pebble would keep its logs for reuse, and
// with them the content of deleted snapshots. Its only switch for that is an unexported method of
// ArchiveCleaner, which is embedded one level deeper so that Clean is DeleteCleaner's.
type deleter struct {
	pebble.DeleteCleaner
	noReuse
}

type noReuse struct{ pebble.ArchiveCleaner }

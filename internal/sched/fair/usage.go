package fair

import "time"

// Usage is a tenant's time in this process so far, summed over its goroutines.
type Usage struct {
	// Ran is the time for which they held a slot, and Waited that for which they
	// waited for one.
	Ran, Waited time.Duration
}

// MaxCounted bounds the tenants that are counted apart. Any more are counted
// together, under the name "".
const MaxCounted = 100

// Usages returns each tenant's usage, and forgets the tenants that do not exist.
func Usages(exists func(tenant string) bool) map[string]Usage { return process.usages(exists) }

func (s *scheduler) usages(exists func(tenant string) bool) map[string]Usage {
	usages := map[string]Usage{}
	s.lock()
	for tenant, u := range s.usage {
		usages[tenant] = *u
	}
	s.mu.Unlock()
	// The caller's function may wait, and no solve must wait with it.
	for tenant := range usages {
		if tenant != "" && !exists(tenant) {
			delete(usages, tenant)
			s.forget(tenant)
		}
	}
	return usages
}

func (s *scheduler) forget(tenant string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.accounts[tenant] == nil {
		delete(s.usage, tenant)
	}
}

// usageOf returns the record that a tenant's time is added to. The caller holds mu.
func (s *scheduler) usageOf(tenant string) *Usage {
	if s.usage[tenant] == nil && len(s.usage) >= MaxCounted {
		tenant = ""
	}
	if s.usage[tenant] == nil {
		s.usage[tenant] = new(Usage)
	}
	return s.usage[tenant]
}

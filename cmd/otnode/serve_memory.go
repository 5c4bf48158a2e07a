package main

import (
	"fmt"
	"syscall"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// machineMemory returns the bytes that this process can have: those of the
// machine, or less under a container's limit or `ulimit -d`.
func machineMemory() (int64, error) {
	total, err := memlimit.FromSystem()
	if err != nil {
		return 0, fmt.Errorf("cannot tell how much memory there is; give --memory-budget and --request-memory: %w", err)
	}
	if limit, err := memlimit.FromCgroup(); err == nil {
		total = min(total, limit)
	}
	var data syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_DATA, &data) == nil {
		total = min(total, data.Cur)
	}
	return int64(total), nil
}

// collectNear makes the garbage collector work harder as the process nears so many
// bytes, unless GOMEMLIMIT or AUTOMEMLIMIT says otherwise.
func collectNear(total int64) error {
	_, err := memlimit.SetGoMemLimitWithOpts(memlimit.WithProvider(memlimit.Limit(uint64(total))), memlimit.WithRatio(0.85))
	return err
}

package slab

import "golang.org/x/sys/unix"

// preferHugePages is only advice, so a kernel that refuses it does no harm.
func preferHugePages(memory []byte) { _ = unix.Madvise(memory, unix.MADV_HUGEPAGE) }

func dataIsLimited() bool {
	var data unix.Rlimit
	return unix.Getrlimit(unix.RLIMIT_DATA, &data) == nil && data.Cur != unix.RLIM_INFINITY
}

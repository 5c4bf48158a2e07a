//go:build !linux

package slab

func preferHugePages([]byte) {}

func dataIsLimited() bool { return false }

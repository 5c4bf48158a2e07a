package main

import (
	"fmt"
	"os"
)

// coreTime counts the machine's clock ticks. It stays zero without Linux's /proc.
type coreTime struct{ working, total int64 }

func readCoreTime() coreTime {
	var user, nice, system, idle, wait, irq, softIRQ int64
	data, _ := os.ReadFile("/proc/stat")
	_, _ = fmt.Sscanf(string(data), "cpu %d %d %d %d %d %d %d", &user, &nice, &system, &idle, &wait, &irq, &softIRQ)
	working := user + nice + system + irq + softIRQ
	return coreTime{working, working + idle + wait}
}

func (c *coreTime) add(before, after coreTime) {
	c.working += after.working - before.working
	c.total += after.total - before.total
}

func (c coreTime) busy() string {
	if c.total == 0 {
		return "unknown"
	}
	return fmt.Sprintf("%d%%", 100*c.working/c.total)
}

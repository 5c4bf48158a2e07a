package localcluster

import (
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
)

// Ports come from below the ephemeral ranges of Linux and macOS. An ephemeral
// port could go to an outgoing connection while its node is down.
const firstPort, lastPort = 12000, 32000

// handedOut holds every address that this process has chosen: one whose node
// is down looks free but is not.
var handedOut sync.Map

// freeAddrs returns distinct loopback addresses on which nothing listens.
func freeAddrs(count int) ([]string, error) {
	var addrs []string
	var lastErr error
	for range 100 * count {
		addr := fmt.Sprintf("127.0.0.1:%d", firstPort+rand.IntN(lastPort-firstPort))
		if _, taken := handedOut.LoadOrStore(addr, true); taken {
			continue
		}
		l, err := net.Listen("tcp", addr)
		if err != nil {
			lastErr = err
			continue
		}
		if err := l.Close(); err != nil {
			return nil, err
		}
		if addrs = append(addrs, addr); len(addrs) == count {
			return addrs, nil
		}
	}
	return nil, fmt.Errorf("no %d free loopback ports from %d to %d: %w", count, firstPort, lastPort, lastErr)
}

package peer

import "net"

// Port is a listener that says more about itself. New takes any other listener
// as a Port with no more than that.
type Port struct {
	net.Listener
	// Advertise is the IP:port that other nodes dial. Empty means the listener's.
	Advertise string
}

func portOf(listener net.Listener) Port {
	port, ok := listener.(Port)
	if !ok {
		port = Port{Listener: listener}
	}
	if port.Advertise == "" {
		port.Advertise = listener.Addr().String()
	}
	return port
}

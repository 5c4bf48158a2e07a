package pki

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/otnode/otnode/internal/ident"
	"github.com/otnode/otnode/internal/sched/wait"
)

const (
	pollInterval = 500 * time.Millisecond
	// A certificate's last month brings a warning each day.
	warnWithin = 30 * 24 * time.Hour
	warnEvery  = 24 * time.Hour
)

// Source is a certificate and its key, and for a node's folder the CA bundle
// too, as their files last held them whole.
type Source struct {
	paths   []string // certificate, key, and any bundle
	current atomic.Pointer[Credentials]
}

// Credentials are one reading of a Source. They never change.
type Credentials struct {
	Certificate tls.Certificate
	// AuthorityExpires is when the CA above the certificate does, if there is a bundle.
	AuthorityExpires time.Time

	roots    *x509.CertPool
	files    [][]byte
	replaced chan struct{}
}

// Load reads a node's folder, whose files are named as Issue names them, or as in
// a Kubernetes TLS secret. Its certificate must pass as a peer's would.
func Load(dir string) (*Source, error) {
	if secret := filepath.Join(dir, "tls.crt"); exists(secret) && !exists(filepath.Join(dir, CertFile)) {
		return load(secret, filepath.Join(dir, "tls.key"), filepath.Join(dir, "ca.crt"))
	}
	return load(filepath.Join(dir, CertFile), filepath.Join(dir, KeyFile), filepath.Join(dir, CAFile))
}

// LoadPair reads a certificate from any CA, to show to clients.
func LoadPair(certFile, keyFile string) (*Source, error) { return load(certFile, keyFile) }

func load(paths ...string) (*Source, error) {
	s := &Source{paths: paths}
	files, err := s.read()
	if err == nil {
		err = s.adopt(files)
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Current returns the credentials for a new connection.
func (s *Source) Current() *Credentials { return s.current.Load() }

// Node returns the ID of the node that the certificate is for.
func (c *Credentials) Node() string { return c.Certificate.Leaf.Subject.CommonName }

// Replaced is closed once the Source has newer credentials.
func (c *Credentials) Replaced() <-chan struct{} { return c.replaced }

func (s *Source) read() (files [][]byte, err error) {
	for _, path := range s.paths {
		data, err := readFile(path)
		if err != nil {
			return nil, err
		}
		files = append(files, data)
	}
	return files, nil
}

// adopt takes the files together or not at all.
func (s *Source) adopt(files [][]byte) error {
	next := &Credentials{files: files, replaced: make(chan struct{})}
	chain, err := parseCertificates(s.paths[0], files[0])
	if err != nil {
		return err
	}
	if next.Certificate, err = tls.X509KeyPair(files[0], files[1]); err != nil {
		return fmt.Errorf("%s and %s are not a certificate and its key: %w", s.paths[0], s.paths[1], err)
	}
	next.Certificate.Leaf = chain[0]
	old := s.Current()
	if err = checkDates(chain[0]); err == nil && len(files) > 2 {
		roots, bad := parseCertificates(s.paths[2], files[2])
		if bad != nil {
			return bad
		}
		next.roots = poolOf(roots)
		for _, root := range roots {
			if chain[len(chain)-1].CheckSignatureFrom(root) == nil && root.NotAfter.After(next.AuthorityExpires) {
				next.AuthorityExpires = root.NotAfter
			}
		}
		err = next.checkOwn(chain, old)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", s.paths[0], err)
	}
	if s.current.Store(next); old != nil {
		close(old.replaced)
	}
	return nil
}

func (c *Credentials) checkOwn(chain []*x509.Certificate, old *Credentials) error {
	if err := ident.CheckName("common name, which is the node ID,", c.Node()); err != nil {
		return err
	}
	if old != nil && old.Node() != c.Node() {
		return fmt.Errorf("it is for node %s, and this is node %s", c.Node(), old.Node())
	}
	_, err := c.Verify(chain)
	return err
}

// Watch follows the files until the context ends. It polls, which also sees a
// folder or a symbolic link that is swapped. Only one Watch may run.
func (s *Source) Watch(ctx context.Context, log *slog.Logger) {
	var (
		previous  [][]byte
		complaint string
		warned    time.Time
	)
	log = log.With("file", s.paths[0])
	for ticks := time.Tick(pollInterval); ; {
		if expires := s.Current().Certificate.Leaf.NotAfter; time.Until(expires) < warnWithin && time.Since(warned) > warnEvery {
			warned = time.Now()
			log.Warn("the certificate needs renewing", "expires", expires)
		}
		if !wait.For(ctx, ticks) {
			return
		}
		files, err := s.read()
		// Files that differ from the last look may still be being copied.
		settled := slices.EqualFunc(files, previous, bytes.Equal)
		if previous = files; !settled {
			continue
		}
		if err == nil && !slices.EqualFunc(files, s.Current().files, bytes.Equal) {
			if err = s.adopt(files); err == nil {
				log.Info("reloaded certificates", "expires", s.Current().Certificate.Leaf.NotAfter)
			}
		}
		if err == nil {
			complaint = ""
		} else if complaint != err.Error() {
			complaint = err.Error()
			log.Warn("keeping the old certificates", "error", err)
		}
	}
}

// Verify checks that a chain, leaf first, is that of a node of this cluster, and
// returns when that stops being so. Its errors do not vary with the time.
func (c *Credentials) Verify(chain []*x509.Certificate) (expires time.Time, err error) {
	// Without roots x509 would take the system's.
	if len(chain) == 0 || c.roots == nil {
		return expires, errors.New("there is no certificate, or no CA to check it against")
	}
	leaf := chain[0]
	if err := checkDates(leaf); err != nil {
		return expires, err
	}
	var paths [][]*x509.Certificate
	// Every node both dials and answers.
	for _, usage := range []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth} {
		paths, err = leaf.Verify(x509.VerifyOptions{Roots: c.roots, Intermediates: poolOf(chain[1:]), KeyUsages: []x509.ExtKeyUsage{usage}})
		if err != nil {
			return expires, explain(leaf, err)
		}
	}
	expires = leaf.NotAfter
	for _, cert := range paths[0] {
		if cert.NotAfter.Before(expires) {
			expires = cert.NotAfter
		}
	}
	return expires, nil
}

func explain(leaf *x509.Certificate, err error) error {
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return fmt.Errorf("the certificate of %.128q is from the CA %.128q, which is not in this node's %s", leaf.Subject.CommonName, leaf.Issuer.CommonName, CAFile)
	}
	switch invalid, ok := errors.AsType[x509.CertificateInvalidError](err); {
	case ok && invalid.Reason == x509.IncompatibleUsage:
		return fmt.Errorf("the certificate of %.128q must allow both serverAuth and clientAuth", leaf.Subject.CommonName)
	case ok && invalid.Reason == x509.Expired && checkDates(invalid.Cert) != nil:
		return checkDates(invalid.Cert)
	}
	return err
}

func checkDates(cert *x509.Certificate) error {
	switch now := time.Now(); {
	case now.After(cert.NotAfter):
		return fmt.Errorf("the certificate of %.128q expired at %s", cert.Subject.CommonName, cert.NotAfter.Format(time.RFC3339))
	case now.Before(cert.NotBefore):
		return fmt.Errorf("the certificate of %.128q is not valid until %s; check the clocks", cert.Subject.CommonName, cert.NotBefore.Format(time.RFC3339))
	}
	return nil
}

package transport

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"

	"github.com/bdfusion/bdf/internal/invalid"
)

// Caller is who makes a call to the coordinator.
type Caller struct {
	// Name is safe as a file's name, and in a log.
	Name string
	// Administrator may list, cancel and delete every caller's runs.
	Administrator bool
}

// SharedCaller names everyone whose certificate names no caller, or who connects
// without TLS. It is never an administrator.
const SharedCaller = "shared"

// A certificate names its caller by the URI bdf://caller/NAME or bdf://administrator/NAME.
// The common name would not do: an organisation's authority fills it for its own ends.
const (
	callerScheme      = "bdf"
	callerHost        = "caller"
	administratorHost = "administrator"
)

// Names are in lower case, so that no two share a folder on any file system.
var callerName = regexp.MustCompile(`^[a-z0-9][a-z0-9_-]{0,62}$`)

// CallerOf returns the caller of the call that a handler's context belongs to.
func CallerOf(ctx context.Context) Caller {
	l, protected := linkOf(ctx)
	if !protected {
		return Caller{Name: SharedCaller}
	}
	caller, _ := callerIn(l.certificate()) // the handshake has checked it
	return caller
}

// callerIn refuses a certificate whose caller is in doubt, since taking it for the shared one would grant that one's runs.
func callerIn(certificate *x509.Certificate) (Caller, error) {
	var named []*url.URL
	for _, uri := range certificate.URIs {
		if uri.Scheme == callerScheme {
			named = append(named, uri)
		}
	}
	if len(named) == 0 {
		return Caller{Name: SharedCaller}, nil
	}
	if len(named) > 1 {
		return Caller{}, errors.New("the certificate names more than one caller")
	}
	uri := named[0]
	caller := Caller{Name: strings.TrimPrefix(uri.Path, "/"), Administrator: uri.Host == administratorHost}
	if caller.uri().String() != uri.String() {
		return Caller{}, fmt.Errorf("the certificate's URI %q is neither bdf://caller/NAME nor bdf://administrator/NAME", invalid.Clip(uri.String()))
	}
	return caller, caller.check()
}

func (c Caller) uri() *url.URL {
	host := callerHost
	if c.Administrator {
		host = administratorHost
	}
	return &url.URL{Scheme: callerScheme, Host: host, Path: "/" + c.Name}
}

// check refuses a caller that no certificate may name.
func (c Caller) check() error {
	if c.Name == SharedCaller {
		return invalid.Errorf("the name %s is kept for certificates that name no caller; choose another", SharedCaller)
	}
	return checkName(c.Name)
}

func checkName(name string) error {
	if !callerName.MatchString(name) {
		return invalid.Errorf("%q cannot name a caller; use up to 63 of a-z, 0-9, - and _, and begin with a letter or digit", invalid.Clip(name))
	}
	return nil
}

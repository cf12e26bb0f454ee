package transport

import (
	"crypto/tls"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bdfusion/bdf/internal/invalid"
)

// Allow only reads the address, so nothing here is dialled.
func TestOnlyLoopbackIsAllowedUnprotected(t *testing.T) {
	for address, allowed := range map[string]bool{
		"127.0.0.1:7001": true, "127.9.9.9:1": true, "[::1]:7001": true, "localhost:0": true,
		":7001": false, "0.0.0.0:7001": false, "[::]:7001": false, "192.0.2.1:7001": false, "localhost.example:7001": false,
	} {
		err := (Security{}).Allow(address)
		if (err == nil) != allowed || err != nil && (!invalid.Is(err) || !strings.Contains(err.Error(), "--insecure")) {
			t.Errorf("%s: got %v", address, err)
		}
		if (Security{Insecure: true}).Allow(address) != nil || (Security{TLS: "folder"}).Allow(address) != nil {
			t.Errorf("%s is refused even with --tls or --insecure", address)
		}
	}
}

// Each caller here presents a certificate whatever its role, as a hostile one would.
func TestAServerAdmitsOnlyItsOwnCallers(t *testing.T) {
	folder := t.TempDir()
	if err := Issue(folder, time.Hour); err != nil {
		t.Fatal(err)
	}
	config := func(own, peer Role) *tls.Config {
		id, err := Security{TLS: RoleFolder(folder, own)}.load(own)
		if err != nil {
			t.Fatal(err)
		}
		return id.config(peer)
	}
	for server, wanted := range map[Role]Role{Coordinator: Client, Worker: Coordinator} {
		for _, caller := range []Role{Client, Coordinator, Worker} {
			near, far := net.Pipe()
			go func() {
				_, _ = tls.Client(far, config(caller, server)).Read(make([]byte, 1))
				_ = far.Close()
			}()
			err := tls.Server(near, config(server, callingRole[server])).HandshakeContext(t.Context())
			_ = near.Close()
			if (err == nil) != (caller == wanted) {
				t.Errorf("%s calling %s: got %v", caller, server, err)
			}
		}
	}
	if err := (Security{TLS: filepath.Join(folder, "client")}).Check(Worker); !invalid.Is(err) || !strings.Contains(err.Error(), "bdf-worker") {
		t.Errorf("a worker with a client's certificate: got %v", err)
	}
}

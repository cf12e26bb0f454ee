package transport

import (
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/bdfusion/bdf/internal/invalid"
)

// A line of the list is "caller NAME", for every certificate of that caller, or "serial HEX" for one.
const (
	byCaller = "caller"
	bySerial = "serial"
)

type revocation struct{ kind, value string }

func (r revocation) String() string { return r.kind + " " + r.value }

// newRevocation spells a serial number as serialOf does.
func newRevocation(kind, value string) (revocation, error) {
	switch kind {
	case byCaller:
		return revocation{kind, value}, checkName(value)
	case bySerial:
		serial, ok := new(big.Int).SetString(strings.ReplaceAll(value, ":", ""), 16)
		if !ok || serial.Sign() < 0 {
			return revocation{}, invalid.Errorf("%q is not a serial number; write it in hexadecimal", invalid.Clip(value))
		}
		return revocation{kind, spellSerial(serial)}, nil
	}
	return revocation{}, errNotRevocation
}

var errNotRevocation = errors.New("write `caller NAME` or `serial HEX`, one to a line")

func serialOf(c *x509.Certificate) string { return spellSerial(c.SerialNumber) }

// spellSerial agrees with `openssl x509 -serial`.
func spellSerial(serial *big.Int) string {
	if serial.Sign() == 0 {
		return "00"
	}
	return fmt.Sprintf("%X", serial.Bytes())
}

// parseRevocations refuses the whole list for one bad line, which may have been meant to revoke somebody.
func parseRevocations(path, text string) ([]revocation, error) {
	var list []revocation
	place := invalid.Place{File: path}
	text = strings.NewReplacer("\uFEFF", "", "\r\n", "\n", "\r", "\n").Replace(text) // as any editor may save it
	for line := range strings.Lines(text) {
		place.Line++
		line, _, _ = strings.Cut(line, "#")
		fields := strings.Fields(line)
		if len(fields) == 0 {
			continue
		}
		if len(fields) != 2 {
			return nil, place.Errorf("%w", errNotRevocation)
		}
		r, err := newRevocation(fields[0], fields[1])
		if err != nil {
			return nil, place.Errorf("%w", err)
		}
		list = append(list, r)
	}
	return list, nil
}

// revocationList is the file in a coordinator's TLS folder. It is read at each use.
type revocationList struct {
	path string
	// seen is set once the file has existed. Until then, its absence revokes nobody.
	seen atomic.Bool
}

func revocationsIn(tlsFolder string) *revocationList {
	return &revocationList{path: filepath.Join(tlsFolder, revokedFile)}
}

func (l *revocationList) read() ([]revocation, error) {
	if !l.seen.Load() {
		if _, err := os.Lstat(l.path); errors.Is(err, fs.ErrNotExist) {
			return nil, nil
		}
		l.seen.Store(true)
	}
	text, err := os.ReadFile(l.path)
	if err != nil {
		return nil, invalid.Place{File: l.path}.Errorf("%s; restore it, or leave an empty file", invalid.Reason(err))
	}
	return parseRevocations(l.path, string(text))
}

// checkRevoked says why the list refuses a certificate, if it does.
func checkRevoked(list []revocation, c *x509.Certificate) error {
	caller, _ := callerIn(c) // the handshake has checked it
	switch {
	case slices.Contains(list, revocation{byCaller, caller.Name}):
		return fmt.Errorf("the caller %s is revoked", caller.Name)
	case slices.Contains(list, revocation{bySerial, serialOf(c)}):
		return fmt.Errorf("the certificate with the serial number %s is revoked", serialOf(c))
	}
	return nil
}

// add appends in place, so that the file keeps its comments and permissions, and no reader finds it empty.
func (l *revocationList) add(entries ...revocation) error {
	listed, err := l.read()
	if err != nil {
		return err
	}
	var lines string
	for _, entry := range entries {
		if !slices.Contains(listed, entry) {
			lines += entry.String() + "\n"
		}
	}
	if text, _ := os.ReadFile(l.path); len(text) > 0 && text[len(text)-1] != '\n' {
		lines = "\n" + lines
	}
	file, err := os.OpenFile(l.path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644) // it is no secret, and a container's user must read it
	if err != nil {
		return invalid.Errorf("cannot write the revocation list: %w; give the folder that `bdf certs` made", err)
	}
	_, err = file.WriteString(lines)
	return errors.Join(err, file.Sync(), file.Close())
}

// RevokeCaller adds a caller to the list under a folder that Issue made. If the caller's
// certificate is there, it adds that too, which thus stays revoked if the name is restored.
func RevokeCaller(folder, name string) (hadCertificate bool, err error) {
	caller, err := newRevocation(byCaller, name)
	if err != nil {
		return false, err
	}
	entries := []revocation{caller}
	if chain, err := readCertificates(filepath.Join(CallerFolder(folder, name), certificateFile)); err == nil {
		entries = append(entries, revocation{bySerial, serialOf(chain[0])})
	}
	return len(entries) > 1, revocationsIn(RoleFolder(folder, Coordinator)).add(entries...)
}

// RevokeSerial adds one certificate to the list under a folder that Issue made.
func RevokeSerial(folder, serial string) error {
	entry, err := newRevocation(bySerial, serial)
	if err != nil {
		return err
	}
	return revocationsIn(RoleFolder(folder, Coordinator)).add(entry)
}

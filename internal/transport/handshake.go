package transport

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"time"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/peer"
)

// mutualTLS is gRPC's credentials for one end of a connection. Unlike gRPC's own,
// it reads the folder for each handshake, and says why one failed.
type mutualTLS struct {
	security  Security
	own, peer Role
	// failed is told of a server's failed handshakes. The certificate is nil if the peer showed none.
	failed func(from net.Addr, shown *x509.Certificate, err error)
}

// link is the credentials.AuthInfo of a connection.
type link struct {
	credentials.TLSInfo
	socket net.Conn
}

func newLink(conn *tls.Conn) link {
	private := credentials.CommonAuthInfo{SecurityLevel: credentials.PrivacyAndIntegrity}
	return link{TLSInfo: credentials.TLSInfo{State: conn.ConnectionState(), CommonAuthInfo: private}, socket: conn.NetConn()}
}

// linkOf reports false for a call without TLS.
func linkOf(ctx context.Context) (link, bool) {
	p, ok := peer.FromContext(ctx)
	if !ok {
		return link{}, false
	}
	l, ok := p.AuthInfo.(link)
	return l, ok
}

func (l link) certificate() *x509.Certificate { return l.State.PeerCertificates[0] }

func (m mutualTLS) Info() credentials.ProtocolInfo {
	return credentials.ProtocolInfo{SecurityProtocol: "tls"}
}

func (m mutualTLS) Clone() credentials.TransportCredentials { return m }

func (m mutualTLS) OverrideServerName(string) error {
	return errors.New("a server's name is its role")
}

// ClientHandshake shows even a certificate that has expired, so that the server can record it.
func (m mutualTLS) ClientHandshake(ctx context.Context, _ string, socket net.Conn) (net.Conn, credentials.AuthInfo, error) {
	id, err := m.security.load(m.own)
	if err != nil {
		return nil, nil, err
	}
	conn := tls.Client(socket, id.config(m.peer))
	if err := conn.HandshakeContext(ctx); err != nil {
		return nil, nil, m.explain(err, id)
	}
	return explainedConn{Conn: conn, explain: func(err error) error { return m.explain(err, id) }}, newLink(conn), nil
}

// explainedConn is needed because in TLS 1.3 a client hears that it was refused only when it first reads.
type explainedConn struct {
	net.Conn
	explain func(error) error
}

func (c explainedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if err != nil {
		err = c.explain(err)
	}
	return n, err
}

func (m mutualTLS) ServerHandshake(socket net.Conn) (net.Conn, credentials.AuthInfo, error) {
	var id *identity
	conn := tls.Server(socket, &tls.Config{
		MinVersion: tls.VersionTLS13,
		GetConfigForClient: func(*tls.ClientHelloInfo) (_ *tls.Config, err error) {
			id, err = m.security.load(m.own)
			if err != nil {
				return nil, err
			}
			return id.config(m.peer), nil
		},
	})
	err := conn.Handshake()
	if err == nil {
		return conn, newLink(conn), nil
	}
	if !errors.Is(err, io.EOF) { // as from a probe of the port
		m.failed(socket.RemoteAddr(), shownCertificate(conn, err), m.explain(err, id))
		linger(socket)
	}
	return nil, nil, err
}

func shownCertificate(conn *tls.Conn, err error) *x509.Certificate {
	shown := conn.ConnectionState().PeerCertificates
	if unverified, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		shown = unverified.UnverifiedCertificates
	}
	if len(shown) == 0 {
		return nil
	}
	return shown[0]
}

// linger lets a refused client read why. If the socket closed at once, the
// client's first write would fail, and it would report only a broken pipe.
func linger(socket net.Conn) {
	if tcp, ok := socket.(*net.TCPConn); ok {
		_ = tcp.CloseWrite() // if any of this fails, the client has gone
	}
	_ = socket.SetReadDeadline(time.Now().Add(grace))
	_, _ = io.CopyN(io.Discard, socket, 1<<20)
}

// explain words a failure of TLS, and returns any other error as it is. id is nil if the folder was not read.
func (m mutualTLS) explain(err error, id *identity) error {
	peer := "the " + m.peer.noun()
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return fmt.Errorf("%s does not use TLS; give --tls to both ends", peer)
	}
	if id == nil {
		return err
	}
	if unverified, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return id.explainDistrust(peer+"'s certificate", unverified)
	}
	alert, ok := errors.AsType[*net.OpError](err)
	if !ok || alert.Op != "remote error" {
		return err
	}
	if alert.Err.Error() == internalErrorAlert.Error() {
		return fmt.Errorf("%s cannot read its own certificates; its log has the cause", peer)
	}
	if outOfDate := id.checkDates(time.Now()); outOfDate != nil {
		return fmt.Errorf("%s refused the connection: %w", peer, outOfDate)
	}
	remedy := "check that both ends have one authority and the same time"
	if m.peer == Client {
		remedy += ", and that the client verifies the name " + string(Coordinator)
	}
	return fmt.Errorf("%s refused the certificate in %s (%w); %s", peer, id.folder, alert.Err, remedy)
}

// internalErrorAlert is what a server sends if it cannot load its folder.
const internalErrorAlert = tls.AlertError(80)

func (id *identity) explainDistrust(subject string, unverified *tls.CertificateVerificationError) error {
	now := time.Now()
	if err := checkDates(subject, now, unverified.UnverifiedCertificates...); err != nil {
		return err
	}
	trusted := filepath.Join(id.folder, authorityFile)
	if err := checkDates(trusted, now, id.expiring(authorityFile)); err != nil {
		return err
	}
	if errors.As(unverified, new(x509.UnknownAuthorityError)) {
		return fmt.Errorf("%s is not signed by an authority in %s", subject, trusted)
	}
	return fmt.Errorf("%s is refused: %w", subject, unverified.Err)
}

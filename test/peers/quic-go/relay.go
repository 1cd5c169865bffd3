package main

import (
	"io"
	"net"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

type tunnel interface {
	io.ReadWriteCloser
	CancelRead(quic.StreamErrorCode)
	CancelWrite(quic.StreamErrorCode)
}

// Passes on ends and resets as RFC 9114, section 4.4, asks.
func relay(socket *net.TCPConn, stream tunnel) {
	results := make(chan error, 2)
	pass := func(to io.Writer, from io.Reader, end func() error) {
		_, err := io.Copy(to, from)
		if err == nil {
			_ = end()
		}
		results <- err
	}
	go pass(stream, socket, stream.Close)
	go pass(socket, stream, socket.CloseWrite)
	if <-results != nil || <-results != nil {
		stream.CancelRead(quic.StreamErrorCode(http3.ErrCodeConnectError))
		stream.CancelWrite(quic.StreamErrorCode(http3.ErrCodeConnectError))
		_ = socket.SetLinger(0)
	}
	socket.Close()
}

// CONNECT-UDP (RFC 9298) on quic-go's extended CONNECT, HTTP datagrams and capsules.
package main

import (
	"context"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
	"github.com/quic-go/quic-go/quicvarint"
)

const wellKnown = "/.well-known/masque/udp/"

type udpTunnel interface {
	io.ReadWriteCloser
	SendDatagram([]byte) error
	ReceiveDatagram(context.Context) ([]byte, error)
}

// Takes the default template, and /masque{?target_host,target_port}.
func serveUDP(w http.ResponseWriter, r *http.Request) {
	host, port := r.URL.Query().Get("target_host"), r.URL.Query().Get("target_port")
	if rest, found := strings.CutPrefix(r.URL.Path, wellKnown); found {
		host, port, _ = strings.Cut(strings.TrimSuffix(rest, "/"), "/")
	} else if r.URL.Path != "/masque" {
		w.WriteHeader(http.StatusNotFound)
		return
	}
	log.Printf("UDP for %s%s", r.Host, r.RequestURI)
	socket, err := net.Dial("udp", net.JoinHostPort(host, port))
	if err != nil {
		w.WriteHeader(http.StatusBadGateway)
		return
	}
	w.Header().Set(http3.CapsuleProtocolHeader, "?1")
	w.WriteHeader(http.StatusOK)
	w.(http.Flusher).Flush()
	stream := w.(http3.HTTPStreamer).HTTPStream()
	go func() {
		buffer := make([]byte, 1<<16)
		for size, err := socket.Read(buffer); err == nil; size, err = socket.Read(buffer) {
			sendPayload(stream, buffer[:size])
		}
	}()
	receivePayloads(stream, func(payload []byte) { socket.Write(payload) })
	socket.Close()
}

// Gives each sender a tunnel to -to.
func runForwarder() {
	socket := must(net.ListenPacket("udp", *listen))
	host, port, err := net.SplitHostPort(*to)
	check(err)
	target := must(url.Parse("https://" + *name + wellKnown + url.QueryEscape(host) + "/" + port + "/"))
	log.Print("listening")
	tunnels := map[string]udpTunnel{}
	buffer := make([]byte, 1<<16)
	for {
		size, sender, err := socket.ReadFrom(buffer)
		check(err)
		if tunnels[sender.String()] == nil {
			header := http.Header{http3.CapsuleProtocolHeader: {"?1"}}
			stream := must(connect(&http.Request{Method: http.MethodConnect, Proto: "connect-udp", URL: target, Header: header}))
			tunnels[sender.String()] = stream
			go receivePayloads(stream, func(payload []byte) { socket.WriteTo(payload, sender) })
		}
		sendPayload(tunnels[sender.String()], buffer[:size])
	}
}

func sendPayload(stream udpTunnel, payload []byte) {
	datagram := append([]byte{0}, payload...)
	if _, tooLarge := errors.AsType[*quic.DatagramTooLargeError](stream.SendDatagram(datagram)); tooLarge {
		http3.WriteCapsule(quicvarint.NewWriter(stream), 0, datagram)
	}
}

// Returns when the stream is over. With -verbose it logs how each payload came.
func receivePayloads(stream udpTunnel, deliver func([]byte)) {
	defer stream.Close()
	take := func(how string, datagram []byte) {
		if len(datagram) == 0 || datagram[0] != 0 {
			log.Fatalf("a %s without context 0", how)
		}
		if *verbose {
			log.Printf("%s of %d", how, len(datagram)-1)
		}
		deliver(datagram[1:])
	}
	over, stop := context.WithCancel(context.Background())
	defer stop()
	go func() {
		for datagram, err := stream.ReceiveDatagram(over); err == nil; datagram, err = stream.ReceiveDatagram(over) {
			take("datagram", datagram)
		}
	}()
	capsules := http3.NewCapsuleParser(stream)
	for kind, body, err := capsules.Next(); err == nil; kind, body, err = capsules.Next() {
		if value, err := io.ReadAll(body); err == nil && kind == 0 {
			take("capsule", value)
		}
	}
}

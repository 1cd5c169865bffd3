package main

import (
	"context"
	"crypto/sha256"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

// SIGUSR1 sends GOAWAY on every connection; new connections are still taken.
func runServer() {
	// The same after a restart, so that the connections of the last run are told at once that they are gone.
	resetKey := quic.StatelessResetKey(sha256.Sum256(must(os.ReadFile(*key))))
	transport := &quic.Transport{Conn: must(net.ListenPacket("udp", *listen)), StatelessResetKey: &resetKey}
	listener := must(transport.Listen(tlsConfig(), &quic.Config{MaxIncomingStreams: *streams, EnableDatagrams: true}))

	var current atomic.Pointer[http3.Server]
	current.Store(newServer())
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGUSR1)
	go func() {
		for range signals {
			go current.Swap(newServer()).Shutdown(context.Background())
			log.Print("going away")
		}
	}()

	log.Print("listening")
	for {
		conn := must(listener.Accept(context.Background()))
		log.Printf("connection from %s for %q", conn.RemoteAddr(), conn.ConnectionState().TLS.ServerName)
		go current.Load().ServeQUICConn(conn)
		context.AfterFunc(conn.Context(), func() { log.Printf("closed: %v", context.Cause(conn.Context())) })
	}
}

func newServer() *http3.Server {
	return &http3.Server{Handler: http.HandlerFunc(serve), EnableDatagrams: true}
}

var forwarder = &httputil.ReverseProxy{
	Transport: &http.Transport{DisableKeepAlives: true, DisableCompression: true},
	Rewrite: func(request *httputil.ProxyRequest) {
		request.Out.URL.Scheme, request.Out.URL.Host = "http", request.In.Host
	},
}

func serve(w http.ResponseWriter, r *http.Request) {
	if r.Header.Get("Proxy-Authorization") != authorization() {
		w.Header().Set("Proxy-Authenticate", `Basic realm="quic-go"`)
		w.WriteHeader(http.StatusProxyAuthRequired)
		return
	}
	if r.Method != http.MethodConnect {
		log.Printf("forwarding %s %s%s", r.Method, r.Host, r.URL.RequestURI())
		forwarder.ServeHTTP(w, r)
		return
	}
	if r.Proto == "connect-udp" {
		serveUDP(w, r)
		return
	}
	site, err := net.Dial("tcp", r.Host)
	if err != nil {
		w.WriteHeader(http.StatusBadGateway)
		return
	}
	w.WriteHeader(http.StatusOK)
	w.(http.Flusher).Flush()
	relay(site.(*net.TCPConn), w.(http3.HTTPStreamer).HTTPStream())
}

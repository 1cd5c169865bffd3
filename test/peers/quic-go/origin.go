package main

import (
	"io"
	"log"
	"net"
	"net/http"
	"strconv"
	"strings"

	"github.com/quic-go/quic-go/http3"
)

// /bytes/N gives so many bytes, and any other path the request's body. X-Client has the client's address.
func runOrigin() {
	socket := must(net.ListenPacket("udp", *listen))
	site := &http3.Server{TLSConfig: tlsConfig(), Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		log.Printf("%s %s%s from %s", r.Method, r.Host, r.URL.Path, r.RemoteAddr)
		w.Header().Set("X-Client", r.RemoteAddr)
		if size, err := strconv.Atoi(strings.TrimPrefix(r.URL.Path, "/bytes/")); err == nil {
			io.WriteString(w, strings.Repeat("0123456789", size/10+1)[:size])
		} else if body, err := io.ReadAll(r.Body); err == nil {
			w.Write(body)
		}
	})}
	log.Print("listening")
	check(site.Serve(socket))
}

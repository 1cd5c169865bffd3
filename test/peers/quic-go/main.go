// An HTTP/3 peer for the tests and the benchmark, in which quic-go does all the QUIC, HTTP/3 and QPACK.
//
//	server   a proxy: CONNECT, CONNECT-UDP, and plain requests to forward
//	client   takes SOCKS5 connections and carries each in a CONNECT
//	request  sends one request and prints the answer as JSON
//	forward  takes UDP and carries each sender's in a CONNECT-UDP
//	origin   a web site
package main

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"flag"
	"log"
	"os"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

var (
	listen  = flag.String("listen", "", "where to listen")
	server  = flag.String("server", "", "the HTTP/3 server's address")
	name    = flag.String("name", "", "the name in the server's certificate")
	ca      = flag.String("ca", "", "the certificate that the other side's must lead to")
	cert    = flag.String("cert", "", "this side's certificate")
	key     = flag.String("key", "", "its key")
	login   = flag.String("login", "", "USER:PASSWORD")
	to      = flag.String("to", "", "where to forward UDP")
	verbose = flag.Bool("verbose", false, "log each UDP payload")
	streams = flag.Int64("streams", 1000, "how many requests a client may have open on one connection")
)

func main() {
	log.SetFlags(0)
	roles := map[string]func(){"server": runServer, "client": runClient, "request": runRequest, "origin": runOrigin, "forward": runForwarder}
	if len(os.Args) < 2 || roles[os.Args[1]] == nil {
		log.Fatal("expected server, client, request, forward or origin")
	}
	check(flag.CommandLine.Parse(os.Args[2:]))
	roles[os.Args[1]]()
}

func tlsConfig() *tls.Config {
	config := &tls.Config{ServerName: *name, NextProtos: []string{http3.NextProtoH3}}
	if *cert != "" {
		config.Certificates = []tls.Certificate{must(tls.LoadX509KeyPair(*cert, *key))}
	}
	if *ca != "" {
		roots := x509.NewCertPool()
		roots.AppendCertsFromPEM(must(os.ReadFile(*ca)))
		config.RootCAs, config.ClientCAs, config.ClientAuth = roots, roots, tls.RequireAndVerifyClientCert
	}
	return config
}

func clientConfig() *quic.Config {
	return &quic.Config{EnableDatagrams: true, KeepAlivePeriod: time.Second, MaxIdleTimeout: 10 * time.Second, HandshakeIdleTimeout: 20 * time.Second}
}

func authorization() string {
	if *login == "" {
		return ""
	}
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(*login))
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

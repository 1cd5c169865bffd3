package main

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"strings"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

// Reads the request from standard input, as JSON.
func runRequest() {
	var asked struct {
		Method, URL, Body string
		Headers           http.Header
	}
	check(json.NewDecoder(os.Stdin).Decode(&asked))
	request := must(http.NewRequest(asked.Method, asked.URL, strings.NewReader(asked.Body)))
	if asked.Headers != nil {
		request.Header = asked.Headers
	}
	if *login != "" {
		request.Header.Set("Proxy-Authorization", authorization())
	}
	conn := must(quic.DialAddr(context.Background(), *server, tlsConfig(), clientConfig()))
	defer conn.CloseWithError(quic.ApplicationErrorCode(http3.ErrCodeNoError), "")
	response := must((&http3.Transport{DisableCompression: true}).NewClientConn(conn).RoundTrip(request))
	body := string(must(io.ReadAll(response.Body)))
	check(json.NewEncoder(os.Stdout).Encode(map[string]any{"status": response.StatusCode, "headers": response.Header, "body": body}))
}

package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"sync"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

func runClient() {
	listener := must(net.Listen("tcp", *listen))
	log.Print("listening")
	for {
		go carry(must(listener.Accept()).(*net.TCPConn))
	}
}

func carry(socket *net.TCPConn) {
	defer socket.Close()
	authority, err := readSocksRequest(socket)
	if err != nil {
		return
	}
	stream, err := connect(&http.Request{Method: http.MethodConnect, Host: authority, URL: &url.URL{Host: authority}, Header: http.Header{}})
	if err != nil {
		log.Print(err)
		socket.Write([]byte{5, 1, 0, 1, 0, 0, 0, 0, 0, 0})
		return
	}
	socket.Write([]byte{5, 0, 0, 1, 0, 0, 0, 0, 0, 0})
	relay(socket, stream)
}

func readSocksRequest(socket net.Conn) (authority string, err error) {
	take := func(count int) []byte {
		bytes := make([]byte, count)
		if err == nil {
			_, err = io.ReadFull(socket, bytes)
		}
		return bytes
	}
	take(int(take(2)[1]))
	socket.Write([]byte{5, 0})
	var host string
	switch take(4)[3] {
	case 1:
		host = net.IP(take(4)).String()
	case 4:
		host = net.IP(take(16)).String()
	default:
		host = string(take(int(take(1)[0])))
	}
	authority = net.JoinHostPort(host, strconv.Itoa(int(binary.BigEndian.Uint16(take(2)))))
	return authority, err
}

func connect(request *http.Request) (*http3.RequestStream, error) {
	stream, err := openStream()
	if err != nil {
		return nil, err
	}
	if *login != "" {
		request.Header.Set("Proxy-Authorization", authorization())
	}
	if err := stream.SendRequestHeader(request); err != nil {
		return nil, err
	}
	response, err := stream.ReadResponse()
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		stream.CancelRead(quic.StreamErrorCode(http3.ErrCodeRequestCanceled))
		stream.Close()
		return nil, fmt.Errorf("answered %d", response.StatusCode)
	}
	return stream, nil
}

var shared struct {
	sync.Mutex
	conn *http3.ClientConn
}

// All flows share one connection, until it takes no more.
func openStream() (*http3.RequestStream, error) {
	shared.Lock()
	defer shared.Unlock()
	if shared.conn != nil {
		stream, err := shared.conn.OpenRequestStream(context.Background())
		if err == nil {
			return stream, nil
		}
		log.Printf("leaving the connection: %v", err)
	}
	conn, err := quic.DialAddr(context.Background(), *server, tlsConfig(), clientConfig())
	if err != nil {
		return nil, err
	}
	shared.conn = (&http3.Transport{DisableCompression: true, EnableDatagrams: true}).NewClientConn(conn)
	return shared.conn.OpenRequestStream(context.Background())
}

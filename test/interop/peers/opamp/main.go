// An OpAMP server on the opamp-go library, steered by a test.
//
// PUT /offer takes a ServerToAgent in protobuf's JSON form. Its remote config and packages are offered until the agent
// reports their hashes. GET /messages gives every AgentToServer so far, in the same form.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"sync"

	"github.com/open-telemetry/opamp-go/protobufs"
	"github.com/open-telemetry/opamp-go/server"
	"github.com/open-telemetry/opamp-go/server/types"
	"google.golang.org/protobuf/encoding/protojson"
)

const capabilities = protobufs.ServerCapabilities_ServerCapabilities_AcceptsStatus |
	protobufs.ServerCapabilities_ServerCapabilities_OffersRemoteConfig |
	protobufs.ServerCapabilities_ServerCapabilities_AcceptsEffectiveConfig |
	protobufs.ServerCapabilities_ServerCapabilities_OffersPackages |
	protobufs.ServerCapabilities_ServerCapabilities_AcceptsPackagesStatus

type fleet struct {
	sync.Mutex
	offer        *protobufs.ServerToAgent
	messages     []json.RawMessage
	sequence     uint64
	configHash   []byte
	packagesHash []byte
}

func (f *fleet) onMessage(_ context.Context, _ types.Connection, in *protobufs.AgentToServer) *protobufs.ServerToAgent {
	f.Lock()
	defer f.Unlock()
	text, err := protojson.Marshal(in)
	if err != nil {
		log.Fatal(err)
	}
	out := &protobufs.ServerToAgent{InstanceUid: in.InstanceUid, Capabilities: uint64(capabilities)}
	if in.AgentDescription == nil && (len(f.messages) == 0 || in.SequenceNum != f.sequence+1) {
		out.Flags = uint64(protobufs.ServerToAgentFlags_ServerToAgentFlags_ReportFullState)
	}
	f.messages, f.sequence = append(f.messages, text), in.SequenceNum
	if in.RemoteConfigStatus != nil {
		f.configHash = in.RemoteConfigStatus.LastRemoteConfigHash
	}
	if in.PackageStatuses != nil {
		f.packagesHash = in.PackageStatuses.ServerProvidedAllPackagesHash
	}
	if config := f.offer.GetRemoteConfig(); !bytes.Equal(config.GetConfigHash(), f.configHash) {
		out.RemoteConfig = config
	}
	if packages := f.offer.GetPackagesAvailable(); !bytes.Equal(packages.GetAllPackagesHash(), f.packagesHash) {
		out.PackagesAvailable = packages
	}
	return out
}

func (f *fleet) putOffer(w http.ResponseWriter, r *http.Request) {
	offer := &protobufs.ServerToAgent{}
	body, err := io.ReadAll(r.Body)
	if err == nil {
		err = protojson.Unmarshal(body, offer)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	f.Lock()
	defer f.Unlock()
	f.offer = offer
}

func (f *fleet) getMessages(w http.ResponseWriter, _ *http.Request) {
	f.Lock()
	defer f.Unlock()
	_ = json.NewEncoder(w).Encode(f.messages)
}

func main() {
	f := &fleet{messages: []json.RawMessage{}}
	handler, connContext, err := server.New(nil).Attach(server.Settings{
		EnableCompression: true,
		Callbacks: types.Callbacks{OnConnecting: func(*http.Request) types.ConnectionResponse {
			return types.ConnectionResponse{Accept: true, ConnectionCallbacks: types.ConnectionCallbacks{OnMessage: f.onMessage}}
		}},
	})
	if err != nil {
		log.Fatal(err)
	}
	mux := http.NewServeMux()
	mux.HandleFunc("/v1/opamp", handler)
	mux.HandleFunc("PUT /offer", f.putOffer)
	mux.HandleFunc("GET /messages", f.getMessages)
	listener, err := net.Listen("tcp", os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	go func() {
		// The pipe closes when the test's process ends.
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(0)
	}()
	fmt.Println("listening")
	log.Fatal((&http.Server{Handler: mux, ConnContext: connContext}).Serve(listener))
}

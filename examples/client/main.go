// Client asks a coordinator on this machine for the effects in the registry example.
//
//	go run ./cmd/bdf coordinator --data-dir examples/registry &
//	go run ./examples/client 127.0.0.1:7000 examples/registry/analysis.yaml
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: client HOST:PORT ANALYSIS")
	}
	text, err := os.ReadFile(os.Args[2])
	if err != nil {
		log.Fatal(err)
	}
	connection, err := grpc.NewClient(os.Args[1], grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		log.Fatal(err)
	}
	response, err := bdfv1.NewEstimatorClient(connection).Estimate(context.Background(), &bdfv1.EstimateRequest{
		Analysis: &bdfv1.Analysis{Text: string(text)},
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, e := range response.GetResult().GetEffects() {
		fmt.Printf("%s %.3f (%.3f to %.3f)\n", e.GetName(), e.GetMean(), e.GetLower(), e.GetUpper())
	}
}

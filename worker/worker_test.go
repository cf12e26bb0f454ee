package worker

import (
	"context"
	"encoding/json"
	"math/rand/v2"
	"net"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/oracle"
	"github.com/bdfusion/bdf/internal/transport"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

type request = bdfv1.SessionRequest

func TestMalformedSessionsAreRefusedAndFreeTheirMemory(t *testing.T) {
	system := oracle.Build("u ~ z | binomial", "y ~ a + u | ordinal")
	rows := oracle.RandomRows(system, rand.New(rand.NewPCG(1, 1)), 50)
	data := rows.Encode(nil)
	theta := []float64{0, 0, 0, 0, -1, 1}
	job, _ := json.Marshal(compute.Spec{Model: system.Spec, ShardRows: []float64{rows.Total(), 1}})

	ctx, cancel := context.WithCancel(t.Context())
	opened := make(chan net.Addr, 1)
	ended := make(chan error)
	// There is room for one shard, so any leak makes the last session fail.
	go func() {
		ended <- Serve(ctx, Options{Listen: "127.0.0.1:0", Memory: int64(len(data)), Ready: func(a net.Addr) { opened <- a }})
	}()
	defer func() {
		cancel()
		if err := <-ended; err != nil {
			t.Error("the worker did not stop cleanly")
		}
	}()
	connection, err := transport.Security{}.Dial((<-opened).String(), transport.Worker)
	if err != nil {
		t.Fatal(err)
	}
	defer connection.Close()
	session := func(requests ...*request) (values int, refusals string, err error) {
		stream, err := bdfv1.NewWorkerClient(connection).Session(ctx)
		for _, r := range requests {
			_ = stream.Send(r) // Recv has any reason
		}
		_ = stream.CloseSend()
		for err == nil {
			var response *bdfv1.SessionResponse
			response, err = stream.Recv()
			values, refusals = values+len(response.GetValues())/8, refusals+response.GetRefusal()
		}
		return values, refusals, err
	}

	openWith := func(arithmetic uint32, job string) *request {
		return &request{Step: &bdfv1.SessionRequest_Open{Open: &bdfv1.Open{Arithmetic: arithmetic, Job: []byte(job)}}}
	}
	part := func(index uint32, total int, data []byte) *request {
		return &request{Step: &bdfv1.SessionRequest_ShardPart{ShardPart: &bdfv1.ShardPart{Index: index, TotalBytes: uint64(total), Data: data}}}
	}
	task := func(t *bdfv1.Task) *request { return &request{Step: &bdfv1.SessionRequest_Task{Task: t}} }
	open := openWith(compute.Arithmetic, string(job))
	shard := part(0, len(data), data)
	first := []uint32{0}
	for want, requests := range map[string][]*request{
		"comes first":         {shard},
		"has one Open":        {open, open},
		"same release":        {openWith(compute.Arithmetic+1, string(job))},
		"job is malformed":    {openWith(compute.Arithmetic, "{")},
		"no parameters":       {openWith(compute.Arithmetic, "{}")},
		"no variable":         {openWith(compute.Arithmetic, strings.Replace(string(job), "a + u", "q", 1))},
		"a claim must be for": {open, {Step: &bdfv1.SessionRequest_Reserve{Reserve: &bdfv1.Reserve{Bytes: -1, Waiting: true}}}},
		"no step":             {open, {}},
		"from 1 to":           {open, part(0, 1<<40, nil)},
		"do not fit together": {open, part(0, len(data), data[:9]), part(1, len(data), data[9:])},
		"its shape":           {open, part(0, 64, data[:64])},
		"does not belong":     {open, part(1, len(data), data)},
		"shard 1 is not here": {open, shard, task(&bdfv1.Task{Shards: []uint32{1}, Thetas: theta})},
		"whole vectors":       {open, shard, task(&bdfv1.Task{Shards: first, Thetas: theta[1:]})},
		"a key for each":      {open, shard, task(&bdfv1.Task{Shards: first, Thetas: theta, Query: "{}"})},
		"query is malformed":  {open, shard, task(&bdfv1.Task{Shards: first, Thetas: theta, Keys: []uint64{1}, Query: "null"})},
		"must follow a model": {open, shard, task(&bdfv1.Task{Shards: first, Thetas: theta, Keys: []uint64{1}, Query: `{"groups":[""],"means":[{}]}`})},
	} {
		if _, _, err := session(requests...); status.Code(err) == codes.Internal || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}

	values, refusals, _ := session(open, part(0, len(data), data[:9]), part(0, len(data), data[9:]),
		part(1, 64, data[:64]), task(&bdfv1.Task{Shards: first, Thetas: theta}))
	if values != len(theta)+1 || strings.Count(refusals, "is full") != 1 {
		t.Errorf("a sound session got %d values and the refusals %q", values, refusals)
	}
}

package pool

import (
	"context"
	"fmt"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/fit"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/simulate"
)

// repeating is a Pool that sends one shard many times over.
type repeating struct {
	*Pool
	times int
}

func (r repeating) Place(ctx context.Context, one fit.Shards) (inference.Workers, func(), error) {
	return r.Pool.Place(ctx, repeat(one, r.times))
}

// BenchmarkRound times four chains' gradients on shards so small that only the
// messages count. The workers are in this process, and share its cores.
func BenchmarkRound(b *testing.B) {
	request := simulated(b, simulate.Wide(), 16)
	for _, delay := range []time.Duration{0, time.Millisecond} {
		for _, count := range []int{2, 8, 32, 128} {
			b.Run(fmt.Sprintf("delay=%v/workers=%d", delay, count), func(b *testing.B) {
				options := Options{Placement: "workers"}
				for range count {
					address, _ := startWorker(b, "127.0.0.1:0")
					options.Workers = append(options.Workers, delayed(b, address, delay))
				}
				shards := max(64, count) // as many as a real table has
				request.Pool = repeating{must(New(options)), shards}
				f := must(fit.Open(b.Context(), request))
				defer f.Close()
				size := len(f.Problem.System.Parameters)
				task, out := &compute.Task{Thetas: make([]float64, 4*size)}, make([]float64, shards*4*(size+1))
				for b.Loop() {
					if err := f.Problem.Workers.Run(b.Context(), task, out); err != nil {
						b.Fatal(err)
					}
				}
				if used := len(f.Problem.Workers.(*workers).sessions); used != count {
					b.Fatalf("only %d workers took part", used)
				}
			})
		}
	}
}

// BenchmarkPlace times the sending of 300 MB to two workers in this process.
func BenchmarkPlace(b *testing.B) {
	shards := repeat(shardOf(50_000), 128)
	for _, delay := range []time.Duration{0, 20 * time.Millisecond} {
		b.Run(fmt.Sprintf("delay=%v", delay), func(b *testing.B) {
			var options Options
			for range 2 {
				address, _ := startWorker(b, "127.0.0.1:0")
				options.Workers = append(options.Workers, delayed(b, address, delay))
			}
			p := must(New(options))
			b.SetBytes(sum(shards.Sizes))
			for b.Loop() {
				_, release, err := p.Place(b.Context(), shards)
				if err != nil {
					b.Fatal(err)
				}
				release()
			}
		})
	}
}

// delayed returns the address of a relay that holds back each reply.
func delayed(b *testing.B, address string, delay time.Duration) string {
	if delay == 0 {
		return address
	}
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	b.Cleanup(func() { _ = listener.Close() })
	relay := func(to, from net.Conn, delay time.Duration) {
		type packet struct {
			data []byte
			due  time.Time
		}
		inFlight := make(chan packet, 1024)
		go func() {
			defer to.Close()
			for p := range inFlight {
				time.Sleep(time.Until(p.due))
				_, _ = to.Write(p.data) // the reader sees any failure
			}
		}()
		defer close(inFlight)
		for buffer := make([]byte, 1<<16); ; {
			n, err := from.Read(buffer)
			inFlight <- packet{slices.Clone(buffer[:n]), time.Now().Add(delay)}
			if err != nil {
				return
			}
		}
	}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			far := must(net.Dial("tcp", address))
			go relay(far, near, 0)
			go relay(near, far, delay)
		}
	}()
	return listener.Addr().String()
}

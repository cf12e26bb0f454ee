//go:build !(amd64 || arm64) || noasm

package vec

func assembly() []*Kernels { return nil }

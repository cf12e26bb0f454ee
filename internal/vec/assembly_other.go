//go:build !amd64 || noasm

package vec

func assembly() []*Kernels { return nil }

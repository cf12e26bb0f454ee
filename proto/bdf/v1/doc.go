// Package bdfv1 holds the messages and services of the bdf.v1 gRPC API.
package bdfv1

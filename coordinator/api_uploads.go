package coordinator

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"io"

	"github.com/bdfusion/bdf/internal/audit"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/transport"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// The Estimator's calls that take in and remove files.

func (s *service) Upload(stream bdfv1.Estimator_UploadServer) error {
	var declared *int64
	var received int64
	id := rand.Text()
	err := s.uploads.save(nameUpload(id, ownerIn(stream.Context())), func() ([]byte, error) {
		part, err := stream.Recv()
		received += int64(len(part.GetData()))
		if err == nil && declared == nil {
			declared = part.TotalBytes
			if declared != nil && *declared > s.uploads.limit {
				return nil, s.uploads.refusal(*declared)
			}
		}
		if declared != nil && (received > *declared || errors.Is(err, io.EOF) && received < *declared) {
			return nil, invalid.Errorf("the upload was to have %d bytes, and had %d; send it again", *declared, received)
		}
		return part.GetData(), cmp.Or(s.stopping.Err(), err)
	})
	if err != nil {
		return s.status(err)
	}
	audit.Upload(stream.Context(), id)
	return stream.SendAndClose(&bdfv1.UploadResponse{UploadId: id})
}

func (s *service) DeleteUpload(ctx context.Context, r *bdfv1.DeleteUploadRequest) (*bdfv1.DeleteUploadResponse, error) {
	owner := ownerIn(ctx)
	if transport.CallerOf(ctx).Administrator {
		owner, _ = s.uploads.ownerOf(r.GetUploadId())
	}
	name, err := s.findUpload(ctx, r.GetUploadId(), owner)
	if err == nil {
		err = s.uploads.remove(name)
	}
	return &bdfv1.DeleteUploadResponse{}, s.status(err)
}

// findUpload returns the name of an owner's upload. It answers for another's exactly as for one that does not exist.
func (s *service) findUpload(ctx context.Context, id, owner string) (string, error) {
	audit.Upload(ctx, invalid.Clip(id))
	if !uploadID.MatchString(id) {
		return "", noUpload(id)
	}
	name := nameUpload(id, owner)
	if _, _, err := s.uploads.find(name); err != nil {
		if other, found := s.uploads.ownerOf(id); found {
			audit.Refused(ctx, "the upload belongs to "+callerName(other))
		}
		return "", err
	}
	return name, nil
}

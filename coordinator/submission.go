package coordinator

import (
	"cmp"
	"context"
	"crypto/rand"
	"io"
	"path"
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/audit"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/store"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

const maxFiles = 1000

func parseAnalysis(m *bdfv1.Analysis) (*analysis.Analysis, error) {
	if len(m.GetFiles()) > maxFiles {
		return nil, invalid.Errorf("the request has more than the limit of %d files", maxFiles)
	}
	return analysisfile.Parse(cmp.Or(invalid.Clip(m.GetName()), "analysis"), []byte(m.GetText()))
}

// submission is a request for a run, on its way in.
type submission struct {
	analysis *analysis.Analysis
	request  store.Request
	// earlier has the uploads of the run that the request repeats, if there is one. They may have gone since.
	earlier []string
	pinned  []string
	// started is set once a run has taken over its files.
	started bool
}

func newSubmission(ctx context.Context, m *bdfv1.Analysis) (*submission, error) {
	a, err := parseAnalysis(m)
	if err != nil {
		return nil, err
	}
	request, err := newRequest(a, settingsFrom(m.GetSettings()))
	request.Owner = ownerIn(ctx)
	request.Uploads = map[string]string{}
	return &submission{analysis: a, request: request}, err
}

// receive takes in a submission's files. Even if it fails, dismiss must be called.
func (s *service) receive(ctx context.Context, sub *submission, files map[string]*bdfv1.File) error {
	for name, file := range files {
		clean := path.Clean(name)
		if _, repeated := sub.request.Uploads[clean]; repeated {
			return invalid.Errorf("two files are both %s; send one", invalid.Clip(clean))
		}
		upload, err := s.receiveFile(ctx, sub, clean, file)
		if err != nil {
			return err
		}
		sub.request.Uploads[clean] = upload
	}
	return nil
}

// receiveFile returns the name of the upload that holds a file.
func (s *service) receiveFile(ctx context.Context, sub *submission, name string, file *bdfv1.File) (string, error) {
	switch source := file.GetSource().(type) {
	case *bdfv1.File_Content:
		upload := inlinePrefix + rand.Text()
		return upload, s.uploads.save(upload, func() ([]byte, error) { return source.Content, io.EOF })
	case *bdfv1.File_UploadId:
		upload := nameUpload(source.UploadId, sub.request.Owner)
		if slices.Contains(sub.earlier, upload) {
			return upload, nil
		}
		s.uploads.pin(upload)
		sub.pinned = append(sub.pinned, upload)
		return s.findUpload(ctx, source.UploadId, sub.request.Owner)
	}
	return "", invalid.Errorf("the file %s has neither content nor an upload_id", invalid.Clip(name))
}

// dismiss lets go of a submission's files.
func (s *service) dismiss(sub *submission) {
	for _, upload := range sub.pinned {
		s.uploads.unpin(upload)
	}
	if !sub.started {
		s.uploads.removeInline(sub.request.Uploads)
	}
}

// begin checks a submission's paths, and starts its run.
func (s *service) begin(ctx context.Context, sub *submission, attended bool) (*attempt, error) {
	files := s.filesOf(sub.request)
	for _, p := range sub.analysis.Paths() {
		if _, err := files.Match(p.Value); err != nil {
			return nil, p.Errorf("cannot use the path %q: %w", p.Value, err)
		}
	}
	a, err := s.start(sub.request, attended)
	if err != nil {
		return nil, err
	}
	sub.started = true
	audit.Run(ctx, a.run.ID)
	return a, nil
}

package coordinator

import (
	"errors"
	"slices"
	"time"

	"github.com/bdfusion/bdf/internal/store"
)

// What the service does unasked.

const (
	scheduleInterval = 100 * time.Millisecond
	refreshInterval  = time.Second
	expiryInterval   = time.Hour
)

func (s *service) startHousekeeping() {
	s.every(scheduleInterval, "schedule runs", func() error {
		s.queue.tick()
		return nil
	})
	s.every(refreshInterval, "refresh the index", s.index.Refresh)
	s.every(expiryInterval, "remove old uploads", s.expireUploads)
	if s.retention > 0 {
		s.every(min(expiryInterval, max(time.Second, s.retention/10)), "remove old runs", s.expireRuns)
	}
}

// every does a task now and at intervals, until the service stops. A failure is logged when it begins.
func (s *service) every(interval time.Duration, what string, task func() error) {
	s.working.Go(func() {
		failing := false
		for {
			err := task()
			if err != nil && !failing {
				s.Logger.Error("cannot "+what, "error", err.Error())
			}
			failing = err != nil
			if !sleep(s.stopping, interval) {
				return
			}
		}
	})
}

// expireRuns deletes the runs that ended longer ago than the retention.
func (s *service) expireRuns() error {
	ids, err := s.index.IDs()
	for _, id := range ids {
		if s.stopping.Err() == nil && s.hasExpired(id) {
			err = errors.Join(err, s.expireRun(id))
		}
	}
	return err
}

// hasExpired spares a run that may yet continue, and one that only another release can read.
func (s *service) hasExpired(id string) bool {
	run, err := s.index.Lookup(id)
	ended := run.State == store.Done || run.State == store.Failed || run.State == store.Cancelled
	return err == nil && ended && run.Stamp != (store.Stamp{}) && run.Stamp.Age() > s.retention
}

func (s *service) expireRun(id string) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	if !s.hasExpired(id) { // it has just been resumed
		return nil
	}
	err := s.index.Delete(id)
	if err == nil {
		s.Logger.Info("run deleted, since it is older than --retention", "run", id)
	}
	return err
}

// expireUploads spares those that a run has yet to load.
func (s *service) expireUploads() error {
	<-s.recovered
	names, err := s.uploads.olderThan(uploadLife)
	for _, name := range names {
		err = errors.Join(err, s.removeUploadUnless(name, func(user store.Summary) bool { return !user.Loaded && !user.Final() }))
	}
	return err
}

// removeUploadsOf removes the uploads of a deleted run that no other run was given. A
// transient run takes only what came inside its request, since its caller may call again.
func (s *service) removeUploadsOf(run store.Summary) {
	for _, name := range run.Uploads {
		if run.Transient && !isInline(name) {
			continue
		}
		if err := s.removeUploadUnless(name, func(store.Summary) bool { return true }); err != nil {
			s.Logger.Error("cannot remove an upload", "run", run.ID, "error", err.Error())
		}
	}
}

func (s *service) removeUploadUnless(name string, needs func(user store.Summary) bool) error {
	return s.uploads.removeUnless(name, func() (bool, error) {
		users, err := s.index.Users(name)
		return slices.ContainsFunc(users, needs), err
	})
}

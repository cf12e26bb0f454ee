package table

// meter tells a request how many of its files' bytes have been read.
type meter struct {
	report func(done, total int64)
	// before counts the bytes of earlier files.
	before, total int64
}

func newMeter(r Request) meter {
	if r.Progress == nil {
		return meter{report: func(int64, int64) {}}
	}
	m := meter{report: r.Progress}
	r.early = true
	for _, path := range r.Files {
		in, err := r.openData(path)
		if err != nil { // it is a pipe, or the reader will report it
			m.total = 0
			break
		}
		m.total += in.size
		_ = in.Close() // it was not even read
	}
	return m
}

// show takes the line that has been reached in the current file.
func (m *meter) show(f *openFile, line int64) {
	done := f.in.taken.Load()
	if rows := f.source.layout().rows; rows > 0 { // such a file is not read from start to end
		done = int64(float64(f.in.size) * min(1, float64(line)/float64(rows)))
	}
	m.reportWithin(m.before + done)
}

func (m *meter) finish(f *openFile) {
	m.before += max(f.in.size, f.in.taken.Load())
	m.reportWithin(m.before)
}

// reportWithin allows for a file that grows.
func (m *meter) reportWithin(done int64) {
	if m.total > 0 {
		done = min(done, m.total)
	}
	m.report(done, m.total)
}

package frame

// Select returns some columns, sharing f's memory. Patterns that they no longer tell apart stay apart.
func (f *Frame) Select(columns []int) *Frame {
	selected := &Frame{Counts: f.Counts}
	for _, j := range columns {
		selected.Columns = append(selected.Columns, f.Columns[j])
	}
	return selected
}

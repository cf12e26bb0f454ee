package table

// rowBuilder fills a row from its compressed form. Once it has failed, what it writes means nothing.
type rowBuilder struct {
	row, packed   []byte
	written, read int
	failed        bool
}

func (e *rowBuilder) more() bool { return e.read < len(e.packed) && !e.failed }

func (e *rowBuilder) isWhole() bool { return e.written == len(e.row) && !e.failed }

func (e *rowBuilder) next() int {
	if e.read == len(e.packed) {
		e.failed = true
		return 0
	}
	e.read++
	return int(e.packed[e.read-1])
}

// room returns the next n bytes of the row, or nil if it is shorter.
func (e *rowBuilder) room(n int) []byte {
	if n > len(e.row)-e.written {
		e.failed = true
		return nil
	}
	e.written += n
	return e.row[e.written-n : e.written]
}

func (e *rowBuilder) literal(n int) {
	copied := copy(e.room(n), e.packed[e.read:])
	e.read += copied
	e.failed = e.failed || copied < n
}

func (e *rowBuilder) run(n, value int) {
	room := e.room(n)
	for i := range room {
		room[i] = byte(value)
	}
}

// repeat goes a byte at a time, since it may copy what it has just written.
func (e *rowBuilder) repeat(n, distance int) {
	from := e.written - distance
	if from < 0 {
		e.failed = true
		return
	}
	room := e.room(n)
	for i := range room {
		room[i] = e.row[from+i]
	}
}

// expandRuns undoes COMPRESS=CHAR, and reports whether that just fills the row.
// Each command is the high half of a byte, whose low half begins a count.
func expandRuns(row, packed []byte) bool {
	const fillers = "@ \x00"
	e := rowBuilder{row: row, packed: packed}
	for e.more() {
		control := e.next()
		command, count := control>>4, control&15
		switch command {
		case 0, 1:
			e.literal(64 + control<<8 + e.next())
		case 2:
			e.literal(96 + count)
		case 4:
			count = 18 + count<<8 + e.next()
			e.run(count, e.next())
		case 5, 6, 7:
			e.run(17+count<<8+e.next(), int(fillers[command-5]))
		case 8, 9, 10, 11:
			e.literal(1 + control - 0x80)
		case 12:
			e.run(3+count, e.next())
		case 13, 14, 15:
			e.run(2+count, int(fillers[command-13]))
		default:
			return false
		}
	}
	return e.isWhole()
}

// expandRoss does the same for COMPRESS=BINARY, which is Ross Data Compression.
// Two bytes say which of the next 16 items are commands. The others are single bytes.
func expandRoss(row, packed []byte) bool {
	e := rowBuilder{row: row, packed: packed}
	for e.more() {
		commands := e.next() << 8
		commands |= e.next()
		for bit := 1 << 15; bit > 0 && e.more(); bit >>= 1 {
			if commands&bit == 0 {
				e.literal(1)
			} else {
				e.rossCommand()
			}
		}
	}
	return e.isWhole()
}

func (e *rowBuilder) rossCommand() {
	control := e.next()
	command, count := control>>4, control&15
	if command == 0 {
		e.run(3+count, e.next())
		return
	}
	count += e.next() << 4
	switch command {
	case 1:
		e.run(19+count, e.next())
	case 2:
		e.repeat(16+e.next(), 3+count)
	default:
		e.repeat(command, 3+count)
	}
}

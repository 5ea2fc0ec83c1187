package store

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// markFile counts commits outside Pebble. Pebble takes a missing log, or damage
// at the end of one, for a crash, and would silently forget votes. The mark is
// written after each sync and never synced itself, so it can only be too low:
// records that are behind it have lost something.
const markFile = "COMMITS"

func writeMark(file vfs.File, commits uint64) error {
	mark := binary.BigEndian.AppendUint64(make([]byte, 0, 12), commits)
	_, err := file.WriteAt(binary.BigEndian.AppendUint32(mark, crc32.Checksum(mark, castagnoli)), 0)
	return err
}

// readMark returns 0 for a mark that a crash has torn or lost.
func readMark(disk vfs.FS, path string) uint64 {
	mark, err := readAll(disk, path)
	if err != nil || len(mark) != 12 || binary.BigEndian.Uint32(mark[8:]) != crc32.Checksum(mark[:8], castagnoli) {
		return 0
	}
	return binary.BigEndian.Uint64(mark)
}

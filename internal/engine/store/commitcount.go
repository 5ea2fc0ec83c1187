package store

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// commitCountFile counts commits outside Pebble. Pebble takes a missing log, or damage
// at the end of one, for a crash, and would silently forget votes. The count is
// written after each sync and never synced itself, so it can only be too low:
// records that are behind it have lost something.
const commitCountFile = "COMMITS"

func writeCommitCount(file vfs.File, commits uint64) error {
	data := binary.BigEndian.AppendUint64(make([]byte, 0, 12), commits)
	_, err := file.WriteAt(binary.BigEndian.AppendUint32(data, crc32.Checksum(data, castagnoli)), 0)
	return err
}

// readCommitCount returns 0 for a count that a crash has torn or lost.
func readCommitCount(disk vfs.FS, path string) uint64 {
	data, err := readAll(disk, path)
	if err != nil || len(data) != 12 || binary.BigEndian.Uint32(data[8:]) != crc32.Checksum(data[:8], castagnoli) {
		return 0
	}
	return binary.BigEndian.Uint64(data)
}

package wire

import (
	"encoding/binary"
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
)

const (
	// MaxMessage is the size of the largest message.
	MaxMessage = 16 << 20

	// MaxValue fits the largest message and its length.
	MaxValue = MaxMessage + 4

	// MaxBatch is the most messages in one value.
	MaxBatch = 1 << 16
)

// AppendMessage adds a message to a value, which is a batch of them.
func AppendMessage(value, message []byte) []byte {
	return append(binary.AppendUvarint(value, uint64(len(message))), message...)
}

// Value joins messages.
func Value(messages [][]byte) []byte {
	size := 0
	for _, message := range messages {
		size += protowire.SizeBytes(len(message))
	}
	value := make([]byte, 0, size)
	for _, message := range messages {
		value = AppendMessage(value, message)
	}
	return value
}

// Count checks a value and returns its number of messages.
func Count(value []byte) (int, error) {
	if len(value) == 0 || len(value) > MaxValue {
		return 0, fmt.Errorf("a value has 1 to %d bytes, not %d", MaxValue, len(value))
	}
	count := 0
	for ; len(value) > 0; count++ {
		size, n := binary.Uvarint(value)
		if n <= 0 || size > uint64(len(value)-n) {
			return 0, errors.New("a message runs past the end of its value")
		}
		if count == MaxBatch {
			return 0, fmt.Errorf("a value has more than %d messages", MaxBatch)
		}
		value = value[n+int(size):]
	}
	return count, nil
}

// Messages splits a value. The messages share its memory.
func Messages(value []byte) ([][]byte, error) {
	count, err := Count(value)
	if err != nil {
		return nil, err
	}
	messages := make([][]byte, count)
	for i := range messages {
		messages[i], value = Next(value)
	}
	return messages, nil
}

// Next splits the first message off a value that Count has accepted.
func Next(value []byte) (message, rest []byte) {
	size, n := binary.Uvarint(value)
	end := n + int(size)
	return value[n:end:end], value[end:]
}

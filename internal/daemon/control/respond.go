package control

import (
	"encoding/json"
	"fmt"
	"net/http"
)

// writeJSON has no error, because only a client that has left can cause one.
func writeJSON[T any](w http.ResponseWriter, status int, value T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(jsonLine(value))
}

func writeLines[T any](w http.ResponseWriter, values []T) {
	w.Header().Set("Content-Type", jsonLines)
	for _, value := range values {
		_, _ = w.Write(jsonLine(value))
	}
}

func jsonLine[T any](value T) []byte {
	line, err := json.Marshal(value)
	if err != nil {
		panic(fmt.Sprintf("control: %T has no JSON: %v", value, err))
	}
	return append(line, '\n')
}

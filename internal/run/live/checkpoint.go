package live

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"time"

	"go.uber.org/zap"
)

// Store is a part of the Collector's storage client. Get returns nil for a key that is not there.
type Store interface {
	Get(ctx context.Context, key string) ([]byte, error)
	Set(ctx context.Context, key string, value []byte) error
	Delete(ctx context.Context, key string) error
}

const (
	checkpointKey     = "checkpoint"
	checkpointVersion = 2
)

// header begins the value under checkpointKey, and a CRC-32 ends it. Numbers are big-endian.
// Between them, version 1 has the engine's bytes, and version 2 a [manifest] of their chunks.
type header struct {
	Version uint8
	Live    bool
	High    int64
}

func encodeCheckpoint(h header, m manifest) ([]byte, error) {
	data, err := binary.Append(nil, binary.BigEndian, struct {
		H header
		M manifest
	}{h, m})
	return binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data)), err
}

func decodeCheckpoint(data []byte) (h header, rest []byte, err error) {
	if len(data) < binary.Size(h)+crc32.Size {
		return h, nil, errors.New("it is cut short")
	}
	body := data[:len(data)-crc32.Size]
	sum := data[len(data)-crc32.Size:]
	if crc32.ChecksumIEEE(body) != binary.BigEndian.Uint32(sum) {
		return h, nil, errors.New("its checksum does not match")
	}
	n, err := binary.Decode(body, binary.BigEndian, &h)
	if err != nil {
		return h, nil, err
	}
	if h.Version < 1 || h.Version > checkpointVersion {
		return h, nil, fmt.Errorf("it has version %d, and this build reads versions 1 to %d", h.Version, checkpointVersion)
	}
	return h, body[n:], nil
}

// restore continues from the checkpoint, if there is one.
func (l *Loop) restore(ctx context.Context) error {
	data, err := l.store.Get(ctx, checkpointKey)
	if err != nil || data == nil {
		return err
	}
	h, rest, err := decodeCheckpoint(data)
	if err != nil {
		return err
	}
	var state io.Reader = bytes.NewReader(rest)
	if h.Version > 1 {
		if _, err := binary.Decode(rest, binary.BigEndian, &l.saved); err != nil {
			return err
		}
		state = &chunkReader{ctx: ctx, store: l.store, want: l.saved}
	}
	t := l.newTimeline(h.High)
	t.engine.SetTime(time.Now())
	if err := t.engine.Restore(state); err != nil {
		return err
	}
	t.live = h.Live
	t.clock.maxEnd = h.High
	l.timelines = timelines{t}
	l.shown = t
	l.log.Info("Restored what was learned before the restart")
	return nil
}

// save writes the newest timeline, so that a replay never overwrites what was
// learned from live traffic.
func (l *Loop) save(ctx context.Context) {
	if l.store == nil || !l.unsaved {
		return
	}
	if err := l.write(ctx, l.timelines.newest()); err != nil {
		l.log.Warn("Cannot save the checkpoint", zap.Error(err))
		return
	}
	l.unsaved = false
}

// write leaves the last checkpoint whole until the manifest names the new one's chunks.
func (l *Loop) write(ctx context.Context, t *timeline) error {
	w := &chunkWriter{ctx: ctx, store: l.store, manifest: manifest{Side: l.saved.Side ^ 1}}
	if err := t.engine.Checkpoint(w); err != nil {
		return err
	}
	if err := w.flush(); err != nil {
		return err
	}
	data, err := encodeCheckpoint(header{checkpointVersion, t.live, t.clock.maxEnd}, w.manifest)
	if err != nil {
		return err
	}
	if err := l.store.Set(ctx, checkpointKey, data); err != nil {
		return err
	}
	old := l.saved
	l.saved = w.manifest
	for i := range old.Chunks {
		if err := l.store.Delete(ctx, old.key(i)); err != nil {
			return err
		}
	}
	return nil
}

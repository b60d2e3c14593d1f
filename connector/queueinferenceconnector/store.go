package queueinferenceconnector

import (
	"context"
	"fmt"

	"go.opentelemetry.io/collector/component"
	"go.opentelemetry.io/collector/extension/xextension/storage"
)

const checkpointKey = "checkpoint"

// store keeps the checkpoint in a storage extension.
type store struct{ client storage.Client }

func openStore(ctx context.Context, host component.Host, extension, owner component.ID) (*store, error) {
	found, ok := host.GetExtensions()[extension]
	if !ok {
		return nil, fmt.Errorf("%q is not among service::extensions", extension)
	}
	provider, ok := found.(storage.Extension)
	if !ok {
		return nil, fmt.Errorf("%q is not a storage extension", extension)
	}
	client, err := provider.GetClient(ctx, component.KindConnector, owner, "")
	if err != nil {
		return nil, fmt.Errorf("opening %q: %w", extension, err)
	}
	return &store{client}, nil
}

func (s *store) Load(ctx context.Context) ([]byte, error) { return s.client.Get(ctx, checkpointKey) }

func (s *store) Save(ctx context.Context, data []byte) error {
	return s.client.Set(ctx, checkpointKey, data)
}

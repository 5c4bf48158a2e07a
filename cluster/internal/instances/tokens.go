package instances

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"io"
	"slices"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/backup"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/token"
	"github.com/otnode/otnode/internal/format/wire"
)

// tokensToSave returns the tokens of the header's tenants that have not expired, in a list for each.
func (s *Service) tokensToSave(header backup.Header) (lists [][]catalog.Token) {
	for tenant, tokens := range s.Catalog.TokensByTenant() {
		tokens = slices.DeleteFunc(tokens, func(t catalog.Token) bool { return t.Expired(header.Time.Unix()) })
		if _, saved := header.Tenants[tenant]; saved && len(tokens) > 0 {
			lists = append(lists, tokens)
		}
	}
	return lists
}

// readTokens decodes and checks a list of a backup's tokens.
func readTokens(list io.Reader, tenants map[string]catalog.Tenant) (tokens []catalog.Token, _ error) {
	malformed := func(t catalog.Token) bool {
		_, known := tenants[t.Tenant]
		ofOneTenant := known && t.Tenant == tokens[0].Tenant
		hasRole := t.Role == wire.RoleRead || t.Role == wire.RoleWrite
		hasHashes := len(t.Hashes) > 0 && !slices.ContainsFunc(t.Hashes, func(hash []byte) bool { return len(hash) != sha256.Size })
		return !ofOneTenant || !hasRole || !hasHashes || !token.IsID(t.ID)
	}
	if json.NewDecoder(list).Decode(&tokens) != nil || len(tokens) == 0 || slices.ContainsFunc(tokens, malformed) {
		return nil, wire.Errorf(engine.InvalidRequest, "a list of tokens in the backup is malformed")
	}
	return tokens, nil
}

func (r *restore) checkTokens(ctx context.Context) error {
	for _, list := range r.contents.TokenLists {
		if _, err := readTokens(list.In(r.file), r.tenants); err != nil {
			return err
		}
		if err := r.Require(ctx, release.Format3, "a backup with tokens"); err != nil {
			return err
		}
	}
	return nil
}

// commitTokens returns how many of the backup's tokens the cluster then has.
func (r *restore) commitTokens(ctx context.Context) (count int, _ error) {
	for _, list := range r.contents.TokenLists {
		tokens, err := readTokens(list.In(r.file), r.tenants)
		if err == nil {
			_, err = r.CommitTenants(ctx, catalog.Command{Tokens: tokens})
		}
		if err != nil {
			return 0, wire.Errorf(wire.CodeOf(err), "the restore stopped at its tokens; run it again to go on: %v", err)
		}
		for _, t := range tokens {
			if r.Catalog.Token(t.ID).Tenant == t.Tenant {
				count++
			}
		}
	}
	return count, nil
}

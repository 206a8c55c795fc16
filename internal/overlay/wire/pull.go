package wire

import (
	"cmp"
	"context"
	"math"
	"slices"
)

// MaxTicket is the largest ticket. A server sends the result in place of a
// larger one.
const MaxTicket = MaxPull / 2

// Pulls packs cancellations and requests into messages within MaxPull, with
// the requests in the order of their slots.
func Pulls(cancel []uint64, follow []*Follow) (pulls []*Pull) {
	for ids := range slices.Chunk(cancel, Batch) {
		pulls = append(pulls, &Pull{Cancel: ids})
	}
	slices.SortFunc(follow, func(a, b *Follow) int { return cmp.Compare(a.Slot, b.Slot) })
	for len(follow) > 0 {
		n := 0
		for size := 0; n < min(len(follow), Batch) && size < MaxPull/4; n++ {
			size += len(follow[n].GetTicket().GetData())
		}
		pulls, follow = append(pulls, &Pull{Follow: follow[:n]}), follow[n:]
	}
	return pulls
}

// ReadPulls hands a link's requests to take, at a bounded rate, until the link ends
// or take reports false. Receipts go to the link's turns.
func ReadPulls(ctx context.Context, conn *Conn, take func(*Pull) bool) {
	for limiter := NewLimiter(); ; {
		var pull Pull
		if conn.Read(&pull, MaxPull) != nil || limiter.Charge(ctx, len(pull.Cancel)+len(pull.Follow)) != nil {
			return
		}
		if pull.Received > 0 && conn.turns != nil {
			conn.turns.Confirm(int64(min(pull.Received, math.MaxInt64)))
		}
		if len(pull.Cancel)+len(pull.Follow) > 0 && !take(&pull) {
			return
		}
	}
}

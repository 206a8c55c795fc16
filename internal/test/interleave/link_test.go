package interleave

import (
	"context"
	"errors"
	"io"
	"slices"

	"github.com/twigcast/twigcast/internal/overlay/follow"
	"github.com/twigcast/twigcast/internal/overlay/relay"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// A link joins a child to a parent, which may be the server or the child itself.
type link struct {
	*follow.Link
	child    *peer
	parent   *peer // nil for the server
	receiver *follow.Receiver
	up       queue[*wire.Pull]
	down     queue[*wire.Push]

	open, broken, hasPulls, hasWork bool
	// delayed holds back the frames for the child, which counts received bytes as read.
	delayed  bool
	received int64
	// pull and feed are the parent's end, once the link is open.
	pull    func(*wire.Pull)
	feed    func() error
	hangUp  func()
	earlier []relay.SendTask // for a lying parent to repeat
}

// The ways in which a relay can misbehave.
type lie int

const (
	honest lie = iota
	omit
	repeat
	flipBit
	cutShort
	lies
)

func (p *peer) dial(fl *follow.Link) follow.Transport {
	l := &link{Link: fl, child: p}
	if i := slices.IndexFunc(p.world.peers, func(other *peer) bool { return other.id() == fl.Parent.ID }); i >= 0 {
		l.parent = p.world.peers[i]
	}
	l.receiver = p.follower.NewReceiver(fl, follow.ReceiverConfig{Lock: noLock{}, ServerKey: p.world.key.GetPublic(), Proved: &p.proved})
	p.links = append(p.links, l)
	return l
}

func (l *link) Wake()           { l.hasPulls = true }
func (l *link) Received() int64 { return l.received }
func (l *link) Close(bool)      { l.broken = true }

func (l *link) actions(list []action) []action {
	switch {
	case l.broken:
		return append(list, func() { l.end(io.EOF) })
	case !l.open:
		return append(list, l.connect)
	}
	if l.hasPulls {
		list = append(list, func() { l.hasPulls, l.up.frames = false, append(l.up.frames, l.Pulls()...) })
	}
	if len(l.up.frames) > 0 {
		list = append(list, func() {
			pull := l.up.take()
			l.child.world.traced(l.child.name, string(l.Parent.ID), pull)
			l.pull(pull)
		})
	}
	if l.hasWork {
		list = append(list, func() {
			if l.hasWork = false; l.feed() != nil {
				l.broken = true
			}
		})
	}
	if len(l.down.frames) > 0 && !l.delayed {
		list = append(list, l.receive)
	}
	return list
}

func (l *link) connect() {
	w := l.child.world
	wake, hangUp := func() { l.hasWork = true }, func() { l.broken = true }
	switch r := w.server.registry; {
	case l.FromServer && !l.child.session.Ended():
		end := r.OpenLink(l.child.session.Session, wake, hangUp)
		feeder := w.server.matcher.NewLinkFeeder(end, l.Protocol, &l.down)
		l.pull, l.feed = func(pull *wire.Pull) { r.Pull(end, pull) }, func() error { return feeder.Feed(context.Background()) }
	case l.FromServer || l.parent.session == nil:
		l.end(errors.New("the parent cannot be reached"))
		return
	default:
		l.connectToRelay(l.parent.follower.Relay, wake, hangUp)
	}
	l.open = true
	l.child.follower.LinkOpened(l.Link, w.now)
}

func (l *link) connectToRelay(r *relay.Relay, wake, hangUp func()) {
	end, sender := r.OpenLink(l.child.id(), wake, hangUp), &wire.Sender{Out: &l.down, Link: l.Protocol.NewCoding(l.parent.bases)}
	if l.parent == l.child {
		sender = l.receiver.LocalSender()
	}
	l.pull, l.hangUp = func(pull *wire.Pull) { r.Pull(end, pull) }, func() { r.CloseLink(end) }
	l.feed = func() error {
		task, more := r.Next(end)
		if !more {
			return nil
		}
		l.hasWork = true
		return l.send(task, sender)
	}
}

// ended is a context that has ended. A relay cannot wait here for a part that has not
// come, so it gives up the link instead.
var ended = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

func (l *link) send(task relay.SendTask, sender *wire.Sender) error {
	how, before := honest, len(l.down.frames)
	switch {
	case l.parent == l.child:
	case l.parent.silent:
		how = omit
	case l.parent.lying:
		how = l.child.world.lie()
	}
	l.earlier = append(l.earlier, task)
	switch how {
	case omit:
		return nil
	case repeat:
		task = l.earlier[0]
	}
	err := task.Send(ended, sender)
	if sent := l.down.frames[before:]; len(sent) > 0 && how == cutShort {
		l.down.frames = l.down.frames[:len(l.down.frames)-1]
	} else if len(sent) > 0 && how == flipBit {
		last := sent[len(sent)-1]
		for _, data := range []*[]byte{&last.Batch, &last.Part, &last.Header} {
			if *data = slices.Clone(*data); len(*data) > 0 {
				(*data)[len(*data)/2] ^= 4
			}
		}
	}
	return err
}

// receive takes frames up to the end of a result, if that has come.
func (l *link) receive() {
	for first := true; len(l.down.frames) > 0 && (first || !l.receiver.Idle()); first = false {
		push := l.down.take()
		l.child.world.traced(string(l.Parent.ID), l.child.name, push)
		if err := l.receiver.Handle(push); follow.IsRefusal(err) || err != nil && (l.parent == nil || !l.parent.lying) {
			l.child.world.t.Fatalf("%s cannot accept what %s sent: %v", l.child.name, string(l.Parent.ID), err)
		} else if err != nil {
			l.end(err)
			return
		}
	}
}

func (l *link) release() {
	l.receiver.Close()
	if l.hangUp != nil {
		l.hangUp()
	}
}

func (l *link) end(cause error) {
	p := l.child
	l.release()
	p.links = slices.DeleteFunc(p.links, func(other *link) bool { return other == l })
	if err := p.follower.LinkEnded(l.Link, cause, p.world.now); follow.IsRefusal(err) {
		p.world.t.Fatal(err)
	} else if err != nil && !p.leaving {
		p.disconnect()
	}
}

package server

import (
	"fmt"

	"github.com/twigcast/twigcast/internal/service/access"
)

func (s *Server) admitsAll() bool {
	return s.config.Open || !s.config.InviteOnly && !s.rules.Restricted()
}

// scope returns the channels that a session's peer may subscribe to now.
func (s *Server) scope(se *session) access.Scope {
	if s.admitsAll() {
		return access.Scope{All: true}
	}
	return s.rules.Subscriber(se.peer.String(), se.invitation)
}

func notAdmitted(se *session) string {
	if se.invitation != "" {
		return "the invitation is unknown, expired or revoked"
	}
	return fmt.Sprintf("peer %s is not admitted: it needs an invitation, or to be allowed by its ID", se.peer)
}

// enforceAccess ends the sessions that the rules no longer admit. Their parents
// are told to stop serving them, as when any child leaves.
func (s *Server) enforceAccess() {
	if s.admitsAll() {
		return
	}
	for _, se := range s.sessions {
		scope, why := s.scope(se), ""
		for name := range se.channels {
			if !scope.Has(name) {
				why = fmt.Sprintf("peer %s is no longer admitted to channel %q", se.peer, name)
			}
		}
		if scope.Empty() {
			why = notAdmitted(se)
		}
		if why != "" && !se.ended {
			log.Infow("peer removed", "peer", se.peer, "cause", why)
			s.refuse(se, why)
		}
	}
}

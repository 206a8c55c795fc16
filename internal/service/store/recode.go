package store

import (
	"errors"

	"github.com/twigcast/twigcast/codec"
)

// dependsOn reports whether a frame holds a document, or comes after it in its run.
func (f frameInfo) dependsOn(seq uint64) bool { return f.run <= seq && seq <= f.last() }

// emptied returns a frame of some form that has no payload, in place of f.
func (f frameInfo) emptied(as form) frame {
	f.form, f.run, f.size = as, f.first, 0
	return frame{frameInfo: f}
}

// A recoder makes frames that neither hold a deleted document nor need it. It is given
// those that depend on the document, in order, and returns one for each, with the same
// numbers and time. What it returns needs no frame that it was not given:
//
//   - a frame of messages is compressed alone, with the deleted one as an empty message;
//   - the first delta becomes a whole document, and starts a run for those after it.
type recoder struct {
	decoder
	deleted uint64
	spools  string // the folder for large documents

	newRun uint64 // the delta that has become whole, or 0
	made   []*appending
}

// recode fails only if storage does. A frame that cannot be decoded becomes a lost one.
func (r *recoder) recode(f frame) (out outgoing, err error) {
	switch {
	case f.form == formMessages:
		out, err = r.recodeMessages(f)
	case f.form == formLost:
		out.frame = f
	case f.first <= r.deleted:
		out.frame = f.emptied(formDeleted)
	case r.newRun == 0:
		out, err = r.makeWhole(f)
	default:
		out.frameInfo = f.frameInfo
		out.run = r.newRun
		out.payload, err = f.bytes()
	}
	if Lost(err) {
		out, err, r.newRun = outgoing{frame: f.emptied(formLost)}, nil, 0
	}
	out.keys = nil
	for _, k := range f.keys {
		if k.seq != r.deleted { // its sum is a hash of the content
			out.keys = append(out.keys, k)
		}
	}
	return out, err
}

func (r *recoder) recodeMessages(f frame) (outgoing, error) {
	plain, err := r.messages(f)
	if err != nil {
		return outgoing{}, err
	}
	messages := make([]*appending, len(plain))
	for i := range plain {
		messages[i] = new(appending)
		if f.first+uint64(i) != r.deleted {
			messages[i].plain = plain[i]
		}
	}
	out := f.emptied(formMessages)
	new(encoder).encodeMessages(&out, messages)
	return outgoing{frame: out}, nil
}

func (r *recoder) makeWhole(f frame) (outgoing, error) {
	doc, err := r.document(f)
	if err != nil {
		return outgoing{}, err
	}
	a := &appending{twc: spool{dir: r.spools}}
	r.made = append(r.made, a)
	if err := errors.Join(doc.Compress(&a.twc, codec.Default), a.twc.close()); err != nil {
		return outgoing{}, err
	}
	out := outgoing{f.emptied(formWhole), []*appending{a}}
	out.size, out.payload, out.open = a.twc.size, a.twc.small, a.twc.reader
	r.newRun = f.first
	return out, nil
}

// close removes the files that the frames' payloads waited in.
func (r *recoder) close() {
	for _, a := range r.made {
		a.twc.discard()
	}
}

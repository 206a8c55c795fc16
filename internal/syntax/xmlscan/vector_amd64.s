//go:build !purego

#include "textflag.h"

// Only SSE2 is used, so there is no need to ask what the processor can do.

// REPEAT fills a register with a word.
#define REPEAT(word, X) \
	MOVQ       $word, AX \
	MOVQ       AX, X     \
	PUNPCKLQDQ X, X

// ALLOWED sets those bytes of X that stand for printable ASCII, a tab or a line feed.
// The comparison is signed, so a byte from 0x80 on is not above 0x1F.
#define ALLOWED(offset, X) \
	MOVOU   offset(SI)(BX*1), X \
	MOVO    X, X4               \
	MOVO    X, X5               \
	PCMPGTB X8, X               \
	PCMPEQB X9, X4              \
	PCMPEQB X10, X5             \
	POR     X4, X               \
	POR     X5, X

// func asciiBlocks(src []byte) int
TEXT ·asciiBlocks(SB), NOSPLIT, $0-32
	MOVQ src_base+0(FP), SI
	MOVQ src_len+8(FP), CX
	ANDQ $-64, CX
	XORL BX, BX
	REPEAT(0x1F1F1F1F1F1F1F1F, X8)
	REPEAT(0x0909090909090909, X9)
	REPEAT(0x0A0A0A0A0A0A0A0A, X10)

block:
	CMPQ     BX, CX
	JEQ      done
	ALLOWED(0, X0)
	ALLOWED(16, X1)
	ALLOWED(32, X2)
	ALLOWED(48, X3)
	PAND     X1, X0
	PAND     X3, X2
	PAND     X2, X0
	PMOVMSKB X0, AX
	CMPL     AX, $0xFFFF
	JNE      done
	ADDQ     $64, BX
	JMP      block

done:
	MOVQ BX, ret+24(FP)
	RET

// MARK writes the 16 marks of 16 bytes.
#define MARK(from, to) \
	MOVOU    from(SI), X0 \
	PCMPEQB  X8, X0       \
	PMOVMSKB X0, AX       \
	MOVW     AX, to(DI)

// func markBlocks(marks, text []byte)
TEXT ·markBlocks(SB), NOSPLIT, $0-48
	MOVQ marks_base+0(FP), DI
	MOVQ text_base+24(FP), SI
	MOVQ text_len+32(FP), CX
	REPEAT(0x3C3C3C3C3C3C3C3C, X8)
	SHRQ $6, CX
	JEQ  done

block:
	MARK(0, 0)
	MARK(16, 2)
	MARK(32, 4)
	MARK(48, 6)
	ADDQ $64, SI
	ADDQ $8, DI
	DECQ CX
	JNE  block

done:
	RET

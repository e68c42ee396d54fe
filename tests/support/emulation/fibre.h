// Fibres: each CUDA thread has a stack of its own, so that it can wait at a barrier.
#include <cstddef>

#ifdef __x86_64__
// swapcontext makes a system call, which would dominate a kernel with many barriers.
using Context = void*;
extern "C" void switch_context(Context* from, Context* to);
asm(R"(
    .text
    .hidden switch_context
    .globl switch_context
switch_context:
    .irp name, rbp, rbx, r12, r13, r14, r15
    pushq %\name
    .endr
    movq %rsp, (%rdi)
    movq (%rsi), %rsp
    .irp name, r15, r14, r13, r12, rbx, rbp
    popq %\name
    .endr
    popq %rax
    jmp *%rax
)");

inline void make_context(Context* context, char* stack, size_t size, void (*body)()) {
    void** top = reinterpret_cast<void**>(stack + size);
    top[-2] = reinterpret_cast<void*>(body);
    *context = top - 8;
}
#else
#include <ucontext.h>
using Context = ucontext_t;
inline void switch_context(Context* from, Context* to) { swapcontext(from, to); }

inline void make_context(Context* context, char* stack, size_t size, void (*body)()) {
    getcontext(context);
    context->uc_stack.ss_sp = stack;
    context->uc_stack.ss_size = size;
    makecontext(context, body, 0);
}
#endif

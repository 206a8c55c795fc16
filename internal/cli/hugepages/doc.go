// Package hugepages has parts of the heap backed by huge pages, which most Linux
// distributions grant only on request. A short command spends much of its life in
// page faults, and one huge page saves 512 of them. On other systems, and where the
// kernel declines, nothing changes.
//
// Importing it covers the few megabytes that the program's packages allocate as
// they are initialised. It imports so little that Go initialises it before them.
package hugepages

/* The one function of this Windows DLL that libraries written in Rust need. Wine 8 lacks the DLL. */
#include <windows.h>
#include <ntsecapi.h>

__declspec(dllexport) BOOL WINAPI ProcessPrng(BYTE *bytes, SIZE_T count)
{
    return RtlGenRandom(bytes, count);
}

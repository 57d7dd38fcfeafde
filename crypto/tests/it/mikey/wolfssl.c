/* wolfSSL's SAKKE and ECCSI on an I_MESSAGE that ends in its SAKKE and SIGN payloads. Arguments are in hex.
 *
 *   open Z KPAK SIGNER RECEIVER MESSAGE RSK           validates the RSK, verifies, and prints the key
 *   time Z KPAK SIGNER RECEIVER MESSAGE RSK           prints the least microseconds to verify and to open, of 200 tries
 *   send Z KPAK SIGNER RECEIVER MESSAGE SSK PVT KEY   validates the SSK, and prints the message with KEY, signed anew
 */
#ifndef WOLFSSL_USER_SETTINGS
#include <wolfssl/options.h>
#endif
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <wolfssl/wolfcrypt/eccsi.h>
#include <wolfssl/wolfcrypt/sakke.h>

#define SHA WC_HASH_TYPE_SHA256
#define OK(call) do { int code = (call); if (code) { fprintf(stderr, "%s: %d\n", #call, code); exit(1); } } while (0)

static byte in[10][2048];
static word32 length[10];
static SakkeKey sakke;
static EccsiKey eccsi;

static void print(const byte *octets, word32 count) {
    while (count--) printf("%02x", *octets++);
}

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec * 1e6 + t.tv_nsec / 1e3;
}

int main(int argc, char **argv) {
    for (int i = 2; i < argc; i++)
        for (char *at = argv[i]; *at; at += 2) sscanf(at, "%2hhx", &in[i - 2][length[i - 2]++]);
    byte *signer = in[2], *receiver = in[3], *message = in[4], hs[32], key[16], hs_length = 32;
    word32 signed_length = length[4] - 129, size = 129;
    byte *signature = message + signed_length, *masked = signature - 2 - 16, *point = masked - 257;
    ecc_point *rsk = wc_ecc_new_point(), *pvt = wc_ecc_new_point();
    int valid = 0;
    OK(wolfCrypt_Init());
    OK(wc_InitSakkeKey_ex(&sakke, 128, ECC_SAKKE_1, NULL, INVALID_DEVID));
    OK(wc_InitEccsiKey(&eccsi, NULL, INVALID_DEVID));
    OK(wc_ImportSakkePublicKey(&sakke, in[0], length[0], 0));
    OK(wc_ImportEccsiPublicKey(&eccsi, in[1], length[1], 0));
    OK(wc_SetSakkeIdentity(&sakke, receiver, 32));

    if (!strcmp(argv[1], "send")) {
        WC_RNG rng;
        mp_int ssk = {0};
        word16 point_length = 257;
        OK(wc_InitRng(&rng));
        OK(mp_init(&ssk));
        OK(wc_DecodeEccsiSsk(&eccsi, in[5], length[5], &ssk));
        OK(wc_DecodeEccsiPvt(&eccsi, in[6], length[6], pvt));
        OK(wc_ValidateEccsiPair(&eccsi, SHA, signer, 32, &ssk, pvt, &valid) || !valid);
        memcpy(masked, in[7], 16);
        OK(wc_MakeSakkeEncapsulatedSSV(&sakke, SHA, masked, 16, point, &point_length));
        OK(wc_HashEccsiId(&eccsi, SHA, signer, 32, pvt, hs, &hs_length));
        OK(wc_SetEccsiHash(&eccsi, hs, hs_length));
        OK(wc_SetEccsiPair(&eccsi, &ssk, pvt));
        OK(wc_SignEccsiHash(&eccsi, &rng, SHA, message, signed_length, signature, &size));
        print(message, length[4]);
        return 0;
    }

    /* With both of its tables, where the build has them. */
    word32 rsk_size = 0, point_size = 0;
    OK(wc_DecodeSakkeRsk(&sakke, in[5], length[5], rsk));
    OK(wc_ValidateSakkeRsk(&sakke, receiver, 32, rsk, &valid) || !valid);
    wc_GenerateSakkeRskTable(&sakke, rsk, NULL, &rsk_size);
    byte *rsk_table = rsk_size ? malloc(rsk_size) : NULL;
    if (rsk_size) OK(wc_GenerateSakkeRskTable(&sakke, rsk, rsk_table, &rsk_size));
    OK(wc_SetSakkeRsk(&sakke, rsk, rsk_table, rsk_size));
    OK(wc_MakeSakkePointI(&sakke, receiver, 32));
    wc_GenerateSakkePointITable(&sakke, NULL, &point_size);
    if (point_size) OK(wc_GenerateSakkePointITable(&sakke, malloc(point_size), &point_size));

    int timed = !strcmp(argv[1], "time");
    double verify = 1e9, open = 1e9;
    for (int tries = timed ? 200 : 1; tries--;) {
        double start = now();
        OK(wc_DecodeEccsiPvtFromSig(&eccsi, signature, 129, pvt));
        OK(wc_HashEccsiId(&eccsi, SHA, signer, 32, pvt, hs, &hs_length));
        OK(wc_SetEccsiHash(&eccsi, hs, hs_length));
        OK(wc_VerifyEccsiHash(&eccsi, SHA, message, signed_length, signature, 129, &valid) || !valid);
        double middle = now();
        memcpy(key, masked, 16);
        OK(wc_DeriveSakkeSSV(&sakke, SHA, key, 16, point, 257));
        double end = now();
        if (middle - start < verify) verify = middle - start;
        if (end - middle < open) open = end - middle;
    }
    if (timed) printf("verify %.0f us, open %.0f us, tables of %u and %u octets", verify, open, rsk_size, point_size);
    else print(key, 16);
    return 0;
}

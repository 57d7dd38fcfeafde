# What a form's command can use. It writes to its output, or to the file $F.
set -euo pipefail
p12() { openssl pkcs12 -export -in ec.chain -inkey ec.key -passout env:PASS "$@"; }
p8() { openssl pkcs8 -topk8 -in ec.key -passout env:PASS "$@"; }
p7() { openssl crl2pkcs7 "$@"; }
der() { openssl x509 -outform DER -in "$@"; }
kt() { keytool -J-XX:TieredStopAtLevel=1 -J-XX:+UseSerialGC -noprompt "$@" >&2; }
convert() { kt -importkeystore -srckeystore "$1" -srcstorepass "$PASS" -destkeystore "$F" -deststorepass "$PASS" "${@:2}"; }
trust() { kt -importcert -file root.pem -keystore "$F" -storepass "$PASS" -storetype "$@"; }
octets() { for octet; do printf "\\$(printf %o "$octet")"; done; }
sign() { openssl x509 -req -CA middle.pem -CAkey middle.key -extfile <(echo subjectAltName=DNS:gw.police.example); }

# PKCS#12 for a new key of another kind.
fresh() {
    openssl genpkey "$@" -out "$F.key"
    openssl req -new -key "$F.key" -subj /CN=fresh | sign >"$F.pem"
    p12 -in "$F.pem" -inkey "$F.key" -certfile middle.pem
}

# A key that Java makes itself, which has no public point, with the authority's reply.
java_key() {
    local store=(-keystore "$F" -storepass "$PASS" -storetype "$1")
    kt -genkeypair "${@:2}" -dname CN=java "${store[@]}"
    kt -certreq -file "$F.csr" "${store[@]}"
    sign <"$F.csr" | cat - middle.pem root.pem >"$F.reply"
    kt -importcert -file "$F.reply" "${store[@]}"
}

# ec.p12 with indefinite lengths and its content in two pieces. OpenSSL confirms that it is still PKCS#12.
ber_p12() {
    local size=$(($(od -An -tu2 --endian=big -j28 -N2 ec.p12)))
    part() { dd if=ec.p12 bs=1 skip="$1" count="$2" status=none; }
    {
        octets 48 128 2 1 3 48 128; part 11 11; octets 160 128 36 128 4 100; part 30 100
        octets 4 130 $(((size - 100) / 256)) $(((size - 100) % 256)); part 130 $((size - 100))
        octets 0 0 0 0 0 0; part $((30 + size)) 999; octets 0 0
    } >"$F"
    openssl pkcs12 -in "$F" -passin env:PASS -noout
}

# Windows' serialized store, with one property before each certificate.
sst() {
    printf '\0\0\0\0CERT'
    for name; do
        local size=$(der "$name" | wc -c)
        octets 3 0 0 0 1 0 0 0 20 0 0 0; der "$name" | openssl sha1 -binary
        octets 32 0 0 0 1 0 0 0 $((size % 256)) $((size / 256)) 0 0; der "$name"
    done
    octets 0 0 0 0 0 0 0 0 0 0 0 0
}

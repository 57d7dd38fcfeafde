# A root, an intermediate below it, and our certificates for an EC and an RSA key below that.
key() { openssl ecparam -name prime256v1 -genkey | openssl pkey -out "$1.key"; }
root() { key "$1"; openssl req -x509 -key "$1.key" -subj "/CN=$1" -days 90 -out "$1.pem"; }
issue() {
    [[ -e $1.key ]] || key "$1"
    openssl req -new -key "$1.key" -subj "/CN=$1" -out "$1.csr"
    openssl x509 -req -in "$1.csr" -CA "$2.pem" -CAkey "$2.key" -days 90 -extfile <(echo "$3") -out "$1.pem"
}
root root
root stranger
issue middle root basicConstraints=critical,CA:true
openssl genrsa -out rsa.key 2048
for name in ec rsa; do issue $name middle subjectAltName=DNS:gw.police.example; done
for name in fire stolen; do issue $name root subjectAltName=DNS:gw.fire.example; done
issue loopback root subjectAltName=IP:127.0.0.1
cat ec.pem middle.pem >ec.chain
cat rsa.pem middle.pem >rsa.chain

printf '[ca]\ndefault_ca=x\n[x]\ndatabase=index\ndefault_md=sha256\ndefault_crl_days=90\n' >v1.cnf
(cat v1.cnf; echo crlnumber=number) >v2.cnf
touch index
echo 01 >number
ca() { openssl ca -cert root.pem -keyfile root.key "$@"; }
ca -config v2.cnf -revoke stolen.pem
ca -config v2.cnf -gencrl -out root.crl
ca -config v1.cnf -gencrl -out v1.crl
openssl pkcs12 -export -in ec.chain -inkey ec.key -name ec -passout env:PASS -out ec.p12
openssl pkcs12 -export -in rsa.chain -inkey rsa.key -name rsa -passout env:PASS -out rsa.p12

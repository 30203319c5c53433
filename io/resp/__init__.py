"""RESP, the text form of SEED's response blockettes that rdseed writes and evalresp reads."""

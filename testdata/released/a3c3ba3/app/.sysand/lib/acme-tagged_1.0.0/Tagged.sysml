package Tagged;

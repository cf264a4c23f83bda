package Copied;

package Packed;

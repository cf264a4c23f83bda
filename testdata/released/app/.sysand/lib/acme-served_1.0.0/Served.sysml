package Served;
